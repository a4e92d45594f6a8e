import type { Dialect } from '../../contract.js';
import { STANDARD_SQL } from '../../standard-sql.js';
import { condition } from './filters.js';
import { settle } from './undeclared.js';

export const sqlite: Dialect = {
  ...STANDARD_SQL,
  name: 'sqlite',
  typedValues: true,
  // Or its inserts would change `last_insert_rowid()`.
  tableOptions: ' without rowid',
  settle,
  condition,
  nullIsLeast: true,
  position: (sql) =>
    `case typeof(${sql}) when 'integer' then 'bigint:' || ${sql} when 'text' then 'text:' || ${sql} when 'blob' then 'hex:' || hex(${sql}) else ${sql} end`,
  foldsNames: false,
  implicitName: ({ sql }) => sql,
  exactOrder: (_column, place) => `${place} collate binary`,
  syntax: {
    bracketNames: true,
    backtickNames: true,
    extendedStrings: false,
    atOperators: false,
    flatComments: true,
    otherSigils: true,
    procedural: false,
  },
};
