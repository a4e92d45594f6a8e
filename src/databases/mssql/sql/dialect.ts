import type { Dialect } from '../../contract.js';
import { condition } from './filters.js';
import { settle } from './undeclared.js';

export const mssql: Dialect = {
  name: 'mssql',
  syntax: {
    bracketNames: true,
    backtickNames: false,
    extendedStrings: false,
    atOperators: false,
    flatComments: false,
    otherSigils: false,
    procedural: true,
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
