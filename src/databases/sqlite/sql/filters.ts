import { standardCondition } from '../../../sql/select/filter.js';
import type { Condition } from '../../../sql/select/model.js';
import { isTemporal } from '../../../sql/types.js';
import { amongMoments } from './forms.js';

/** `like` ignores letter case whatever the column's collation, so these do without it. */
export function condition(sql: string, filter: Condition): string {
  const { operator, variable, type } = filter;
  if (operator === 'starts')
    return `${sql} >= ${variable} and ${sql} < ${variable} || char(1114111, 1114111)`;
  if (operator === 'contains') {
    const ignoresCase = `${sql} = upper(${sql}) and ${sql} = lower(${sql})`;
    return `(instr(${sql}, ${variable}) > 0 or ${ignoresCase} and instr(lower(${sql}), lower(${variable})) > 0)`;
  }
  return operator === 'in' && isTemporal(type)
    ? amongMoments(sql, variable, type.kind)
    : standardCondition(sql, filter);
}
