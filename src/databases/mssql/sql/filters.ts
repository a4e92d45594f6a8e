import { standardCondition } from '../../../sql/select/filter.js';
import type { Condition } from '../../../sql/select/model.js';

export function condition(sql: string, filter: Condition): string {
  const { operator, variable } = filter;
  // `charindex` knows no wildcards, and finds empty text nowhere.
  const found = (test: string): string =>
    `(charindex(${variable}, ${sql}) ${test} or datalength(${variable}) = 0 and ${sql} is not null)`;
  if (operator === 'contains') return found('> 0');
  if (operator !== 'starts') return standardCondition(sql, filter);
  // The pattern lets an index be used. What would be special in it stands for any one character.
  const pattern = ['[', '%', '\\'].reduce(
    (text, char) => `replace(${text}, '${char}', '_')`,
    variable,
  );
  return `${sql} like ${pattern} + '%' and ${found('= 1')}`;
}
