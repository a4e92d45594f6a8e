import { STANDARD_SYNTAX } from '../../../sql/lexer.js';
import { standardCondition } from '../../../sql/select/filter.js';
import type { Condition } from '../../../sql/select/model.js';
import type { Dialect } from '../../contract.js';
import { settle } from './types.js';

export const mssql: Dialect = {
  name: 'mssql',
  syntax: {
    ...STANDARD_SYNTAX,
    bracketNames: true,
    procedural: true,
    hashNames: true,
    goSeparator: true,
    topClause: true,
    equalsAlias: true,
    outputClause: true,
    plusJoinsText: true,
    nestedTransactions: true,
  },
  outputParameters: true,
  longText: 'nvarchar(max)',
  settle,
  condition,
  nullIsLeast: true,
  // The server says which type a column has.
  position: (sql) => sql,
  strictDerivedTables: true,
  foldsNames: false,
  implicitName: () => '',
  exactOrder: ({ type }, _place, sql) =>
    sql && `cast(${type === 'binary' ? sql : `cast(${sql} as nvarchar(max))`} as varbinary(max))`,
  paging: (offset, count) => `offset ${offset} rows fetch next ${count} rows only`,
  quote: (name) => `[${name.replaceAll(']', ']]')}]`,
};

export function literal(text: string): string {
  return `N'${text.replaceAll("'", "''")}'`;
}

export function condition(sql: string, filter: Condition): string {
  const { operator, variable } = filter;
  // `charindex` knows no wildcards, and finds empty text nowhere.
  const found = (test: string): string =>
    `(charindex(${variable}, ${sql}) ${test} or datalength(${variable}) = 0 and ${sql} is not null)`;
  if (operator === 'contains') return found('> 0');
  if (operator !== 'starts') return standardCondition(sql, operator, variable);
  // The pattern lets an index be used. Each special character in it becomes `_`, which matches any.
  const pattern = ['[', '%', '\\'].reduce(
    (text, char) => `replace(${text}, '${char}', '_')`,
    variable,
  );
  return `${sql} like ${pattern} + '%' and ${found('= 1')}`;
}
