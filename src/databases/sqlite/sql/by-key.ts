// Keeps a statement that looks up a primary key to one row. SQLite compares keys as text, so a
// table may hold one date or UUID in two formats. We compare by value (see `forms.ts`), so both
// would match, and an update of one row would change two.
import type { Token } from '../../../sql/lexer.js';
import type { Statement } from '../../../sql/statements.js';
import { isIdentifier, TokenReader, unquote } from '../../../sql/tokens.js';
import type { Edits } from './edits.js';

/** A statement on one table, whose `where` is only `column = @value` tests joined by `and`. */
export interface Lookup {
  readonly table: string;
  readonly columns: readonly string[];
}

interface Found extends Lookup {
  /** The table and the columns as they are written, and the condition. */
  readonly tokens: { table: Token; columns: readonly Token[]; where: readonly Token[] };
}

function tableOf({ code, verb }: Statement, where: number): Token | undefined {
  const from = code.findIndex(({ key, depth }) => key === 'from' && depth === 0);
  if (code[0]?.key !== verb) return undefined;
  if (verb === 'update') return from < 0 && code[2]?.key === 'set' ? code[1] : undefined;
  return from === where - 2 ? code[from + 1] : undefined;
}

export function lookupIn(statement: Statement): Found | undefined {
  const { code } = statement;
  const start = code.findIndex(({ key, depth }) => key === 'where' && depth === 0);
  const table = start > 0 ? tableOf(statement, start) : undefined;
  if (!isIdentifier(table)) return undefined;
  const reader = new TokenReader(code, start + 1);
  const columns: Token[] = [];
  do {
    const column = reader.next();
    if (!isIdentifier(column) || !reader.accept('=')) return undefined;
    columns.push(column);
    if (reader.peek(reader.key() === '(' ? 1 : 0)?.kind !== 'variable') return undefined;
    reader.skipOperand();
  } while (reader.accept('and'));
  if (!reader.done && reader.key() !== 'returning') return undefined;
  const tokens = { table, columns, where: code.slice(start + 1, reader.at) };
  return { table: unquote(table), columns: columns.map(unquote), tokens };
}

/**
 * Narrows the condition to one row. It prefers the row that is stored exactly as the value was
 * sent.
 */
export function narrowToOne({ tokens: { table, columns, where } }: Found, edits: Edits): void {
  const key = columns.map(({ text }) => text).join(', ');
  const [byValue, asSent] = [edits.sql(where), edits.original(where)];
  const first = `select ${key} from ${table.text} where ${byValue} order by (${asSent}) desc, ${key} limit 1`;
  edits.replace(where, `((${key}) = (${first}))`);
}
