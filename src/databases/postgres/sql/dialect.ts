import type { Dialect } from '../../database.js';
import { STANDARD_SQL } from '../../standard-sql.js';

export const postgres: Dialect = {
  ...STANDARD_SQL,
  name: 'postgres',
  syntax: {
    bracketNames: false,
    backtickNames: false,
    extendedStrings: true,
    atOperators: true,
    flatComments: false,
    procedural: false,
  },
};
