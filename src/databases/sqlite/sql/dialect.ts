import type { Dialect } from '../../database.js';
import { STANDARD_SQL } from '../../standard-sql.js';

export const sqlite: Dialect = {
  ...STANDARD_SQL,
  name: 'sqlite',
  syntax: {
    bracketNames: true,
    backtickNames: true,
    extendedStrings: false,
    atOperators: false,
    flatComments: true,
    procedural: false,
  },
};
