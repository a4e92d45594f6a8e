import type { Dialect } from '../../database.js';
import { STANDARD_SQL } from '../../standard-sql.js';
import { settle } from './undeclared.js';

export const sqlite: Dialect = {
  ...STANDARD_SQL,
  name: 'sqlite',
  settle,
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
