import { standardCondition } from '../../../sql/select/filter.js';
import type { Condition } from '../../../sql/select/model.js';

export function condition(sql: string, filter: Condition): string {
  const { operator, variable, type } = filter;
  if (operator === 'contains' || operator === 'starts') {
    const pattern = ['!', '%', '_'].reduce(
      (text, char) => `replace(${text}, '${char}', '!${char}')`,
      variable,
    );
    // An enum has no `like`. For text the cast does nothing, so an index still serves.
    const text = type.kind === 'text' && type.caseless ? sql : `${sql}::text`;
    return `${text} like ${operator === 'contains' ? `'%' || ` : ''}${pattern} || '%' escape '!'`;
  }
  // The type `money` cannot be compared with a number.
  const value = type.kind === 'money' && !operator.endsWith('null') ? `${sql}::numeric` : sql;
  return operator === 'in' ? `${value} = any(${variable})` : standardCondition(value, filter);
}
