import type { Syntax, Token } from '../lexer.js';
import { isCode, isIdentifier, keywords } from '../tokens.js';
import type { Expression, Item } from './model.js';

const BEFORE_OPERAND = keywords(`
  and or not is in like ilike glob collate zone then else when between escape over from to for
`);
const LITERAL_TYPES = keywords('date time timestamp timestamptz interval x b');
/** Words that end an expression, and name no column. */
const UNNAMED = keywords(`
  end null isnull notnull true false current_timestamp current_user session_user system_user
`);
const TYPE_ENDINGS = /^(double precision|character varying|bit varying|time zone)$/;

/** A line comment would swallow whatever is put after it. */
export function sqlOf(tokens: readonly Token[]): string {
  return tokens.map(({ text }) => (text.startsWith('--') ? ' ' : text)).join('');
}

export function expressionOf(tokens: readonly Token[]): Expression {
  const bare = tokens.slice(tokens.findIndex(isCode), tokens.findLastIndex(isCode) + 1);
  return { sql: sqlOf(bare), code: bare.filter(isCode) };
}

/** Whether an expression is a column, with or without its table. */
export function isColumn({ code }: Expression): boolean {
  const isPath = code.every((token, at) => (at % 2 ? token.key === '.' : isIdentifier(token)));
  return code.length % 2 === 1 && isPath && !UNNAMED.has(code[0]?.key ?? '');
}

/** Whether the item's last token is an alias that no `as` stands before. */
function endsInAlias(code: readonly Token[]): boolean {
  const [before, last] = [code.at(-2), code.at(-1)];
  if (!before || !last || UNNAMED.has(last.key) || BEFORE_OPERAND.has(before.key)) return false;
  if (before.kind === 'symbol' && !/^[)\]}]$/.test(before.key)) return false;
  // T-SQL and SQLite take a string as an alias, but `date '2024-01-01'` is a literal.
  if (last.kind === 'string') return !LITERAL_TYPES.has(before.key);
  const isUnit = code.at(-3)?.key === 'interval' && before.kind === 'string';
  return isIdentifier(last) && !isUnit && !TYPE_ENDINGS.test(`${before.key} ${last.key}`);
}

export function parseItem(tokens: readonly Token[], syntax: Syntax): Item {
  const code = tokens.filter(isCode);
  const [first, second] = code;
  const item = (from: Token | undefined, to: Token | undefined, name?: Token): Item => ({
    sql: sqlOf(tokens),
    expression: expressionOf(
      tokens.slice(from ? tokens.indexOf(from) : 0, to ? tokens.indexOf(to) : undefined),
    ),
    name,
  });
  const canName = isIdentifier(first) || first?.kind === 'string';
  if (syntax.procedural && canName && second?.key === '=') return item(code[2], undefined, first);
  if (code.at(-2)?.key === 'as') return item(first, code.at(-2), code.at(-1));
  if (endsInAlias(code)) return item(first, code.at(-1), code.at(-1));
  const plain = item(first, undefined);
  return isColumn(plain.expression) ? { ...plain, name: code.at(-1) } : plain;
}
