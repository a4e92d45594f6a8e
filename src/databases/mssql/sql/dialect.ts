import type { Dialect } from '../../database.js';

export const mssql: Dialect = {
  name: 'mssql',
  syntax: {
    bracketNames: true,
    backtickNames: false,
    extendedStrings: false,
    atOperators: false,
    flatComments: false,
    procedural: true,
  },
  outputParameters: true,
  paging: (offset, count) => `offset ${offset} rows fetch next ${count} rows only`,
  quote: (name) => `[${name.replaceAll(']', ']]')}]`,
};

export function literal(text: string): string {
  return `N'${text.replaceAll("'", "''")}'`;
}
