import type { Expression } from '../../../sql/select/model.js';
import { Cursor } from '../../../sql/token-reader.js';
import { isIdentifier, unquote } from '../../../sql/tokens.js';
import type { Dialect } from '../../contract.js';
import { STANDARD_SQL } from '../../standard-sql.js';
import { condition } from './filters.js';
import { settle } from './undeclared.js';

/** A call is named for its function, and a cast for what it casts. */
function implicitName({ code }: Expression): string {
  const cursor = new Cursor(code);
  const isCast = cursor.accept('cast', '(');
  const name = cursor.acceptName();
  if (cursor.key() === '(') cursor.skipOperand();
  const isWhole =
    cursor.done ||
    cursor.acceptAny('::', 'over', 'filter', 'within') ||
    (isCast && cursor.accept('as'));
  if (!isIdentifier(name) || !(isWhole || name.key === 'case')) return '';
  return name.key || unquote(name);
}

export const postgres: Dialect = {
  ...STANDARD_SQL,
  name: 'postgres',
  arrays: true,
  settle,
  condition,
  nullIsLeast: false,
  // Bound as text, it takes the column's type again.
  position: (sql) => `'text:' || ${sql}::text`,
  foldsNames: true,
  implicitName,
  exactOrder: (_column, _place, sql) => sql && `(${sql})::text collate "C"`,
  syntax: {
    bracketNames: false,
    backtickNames: false,
    extendedStrings: true,
    atOperators: true,
    flatComments: false,
    otherSigils: false,
    procedural: false,
  },
};
