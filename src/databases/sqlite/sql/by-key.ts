// A primary key is unique by its text, so it may hold one date or UUID in two forms. Compared by
// value, both would match, and a statement that names one row would change two.
import type { Token } from '../../../sql/lexer.js';
import type { Statement } from '../../../sql/statements.js';
import { isIdentifier, TokenReader, unquote } from '../../../sql/tokens.js';
import type { Edits } from './edits.js';

/** A statement on one table whose `where` only gives values to some of its columns. */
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

/** Narrows the condition to one row: the one that is stored as it was sent, if there is one. */
export function narrowToOne({ tokens: { table, columns, where } }: Found, edits: Edits): void {
  const key = columns.map(({ text }) => text).join(', ');
  const [byValue, asSent] = [edits.sql(where), edits.original(where)];
  const first = `select ${key} from ${table.text} where ${byValue} order by (${asSent}) desc, ${key} limit 1`;
  edits.replace(where, `((${key}) = (${first}))`);
}
