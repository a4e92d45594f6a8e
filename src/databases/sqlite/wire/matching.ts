// Restricts a nested select to its parents' keys. The join compares keys as the reply shows them,
// so the test here must pass every stored value that is shown as a parent's key.
import type { Database } from 'better-sqlite3';
import { tokenize } from '../../../sql/lexer.js';
import { print } from '../../../sql/select/model.js';
import { parseSelect } from '../../../sql/select/parse.js';
import { restricted } from '../../../sql/select/restrict.js';
import { toStatement } from '../../../sql/statements.js';
import { SourceError } from '../../../sql/tokens.js';
import { Bytes } from '../../../values/results/bytes.js';
import { findColumn, type Column } from '../../../values/results/result-set.js';
import type { Parent } from '../../links.js';
import { sqlite } from '../sql/dialect.js';
import type { KeptColumn, Passing } from './passing.js';
import { encoderOf, type Stored } from './values.js';

const KEYS = 'gateway_keys';
const SHOWN = 'gateway_shown';
/** A longer `char(n)` has too many paddings to look each up. */
const MAX_PADDED = 64;

/** One column of a key. */
export interface KeyColumn {
  readonly above: KeptColumn;
  readonly below: Column;
  readonly index: number;
  readonly isPadded: boolean;
  /** The declared length of the child's column, if it is a `char(n)`. */
  readonly length: number;
  /**
   * We can list every way that the key may be stored, so an index can find the rows. Otherwise each
   * row's value is converted as for the reply, and then compared.
   */
  readonly isListed: boolean;
}

function textOf(cell: string, isPadded: boolean): string {
  const text = cell.startsWith('"') ? (JSON.parse(cell) as string) : cell;
  // Without the lookbehind, a long run of spaces inside the text would take quadratic time.
  return isPadded ? text.replace(/(?<! ) +$/, '') : text;
}

function* formsOf({ above, below, isPadded, length, isListed }: KeyColumn): Generator<Stored> {
  for (const [row, stored] of above.stored.entries()) {
    if (stored === null) continue;
    const text = textOf(above.cell(row), isPadded);
    yield text;
    if (!isListed) continue;
    if (typeof stored !== 'string') yield stored;
    else if (/^-?\d{1,19}$/.test(text) && BigInt.asIntN(64, BigInt(text)) === BigInt(text))
      yield BigInt(text);
    else if (String(Number(text)) === text) yield Number(text);
    if (below.type === 'uuid') yield* [text.toUpperCase(), stored];
    for (let size = text.length + 1; size <= length; size++) yield text.padEnd(size);
  }
}

export class Matching {
  /** The key columns of the statement that is running. */
  private keys: readonly KeyColumn[] = [];

  constructor(database: Database) {
    const keyAt = (at: unknown): KeyColumn => this.keys[Number(at)] as KeyColumn;
    database.table(KEYS, {
      columns: ['value'],
      parameters: ['place'],
      *rows(at: unknown) {
        for (const form of formsOf(keyAt(at))) yield [form];
      },
    });
    const scratch = new Bytes();
    database.function(SHOWN, { safeIntegers: true }, (value: unknown, at: unknown) => {
      const { below, isPadded } = keyAt(at);
      scratch.length = 0;
      encoderOf(below)(scratch, value as Stored);
      return value === null ? null : textOf(scratch.toBuffer().toString(), isPadded);
    });
  }

  /**
   * Stores the parents' keys for the next statement to read. Returns a cache key that is equal
   * whenever `restrictedSql` would be. `types` are the declared types of the child's columns.
   */
  begin(
    parent: Parent,
    passing: Passing,
    columns: readonly Column[],
    types: readonly (string | null)[],
  ): string {
    this.keys = (parent.match ?? []).map((pair) => {
      const index = findColumn(columns, pair.child);
      const [above, below] = [passing.kept(parent, pair.parent), columns[index]];
      if (!above || !below) throw new SourceError('a column of its match is missing');
      const isPadded = Boolean(above.column.padded || below.padded);
      const length = below.padded ? Number(/\d+/.exec(types[index] ?? '')?.[0] ?? Infinity) : 0;
      const isListed =
        /^(integer|decimal|float|uuid|binary)$/.test(below.type) ||
        (/^(string|unknown)$/.test(below.type) &&
          (below.padded ? length <= MAX_PADDED : !isPadded));
      return { above, below, index, isPadded, length, isListed };
    });
    return this.keys.map(({ index, isListed }) => `${index} ${isListed}`).join();
  }

  restrictedSql(sql: string, columns: readonly Column[]): string {
    const statement = toStatement(tokenize(sql, sqlite.syntax), '');
    const tests = this.keys.map(({ index, isListed }, at) => ({
      column: index,
      // The plus turns `value` into an expression, so that the child's column converts it like a
      // literal.
      sql: (value: string): string =>
        `${isListed ? value : `${SHOWN}(${value}, ${at})`} in (select +value from ${KEYS}(${at}))`,
    }));
    return print(
      restricted(parseSelect(statement, sqlite.syntax, 'A nest'), columns, tests, sqlite),
    );
  }
}
