// SQLite keeps dates and UUIDs as text, in whatever form they were written, and a reply shows them
// in one. So that such a value finds its row again, a column is compared as a reply shows it.
import { Cursor } from '../../../sql/cursor.js';
import type { Token } from '../../../sql/lexer.js';
import { sqlOf } from '../../../sql/select/items.js';
import { respelled, type Statement } from '../../../sql/statements.js';
import { isIdentifier, keywords } from '../../../sql/tokens.js';
import { AFTER_COMPARISON, isStored } from './comparisons.js';

/** Of a stored value and the kind of a parameter. Each session defines it. */
export const SHOWN = 'gateway_shown';

export interface Formed {
  readonly name: string;
  readonly kind: string;
}

const BEFORE_COMPARISON = keywords('( , and or not where on when having select then else');
const KEEPS_FORM = keywords('min max coalesce ifnull date time datetime');
const MIRRORED: Readonly<Record<string, string>> = { '<': '>', '>': '<', '<=': '>=', '>=': '<=' };

/** A list's items in the other form that they are often stored in. */
export function otherForm(kind: string, item: string): string | undefined {
  if (kind === 'uuid') return `upper(${item})`;
  return kind === 'datetime' ? `replace(${item}, 'T', ' ')` : undefined;
}

function comparison(column: string, operator: string, { name, kind }: Formed): string {
  const isUnequal = operator === '<>' || operator === '!=';
  const isEqual = operator.startsWith('=');
  if (kind === 'uuid') {
    if (!isEqual && !isUnequal) return `${column} ${operator} ${name}`;
    return `${column} ${isUnequal ? 'not in' : 'in'} (${name}, upper(${name}))`;
  }
  // Every form starts with the day, or a time with its minute. Bounds on that let an index be used.
  const start = `substr(${name}, 1, ${kind === 'time' ? 5 : 10})`;
  const tests = [
    (isEqual || operator.startsWith('>')) && `${column} >= ${start}`,
    (isEqual || (operator.startsWith('<') && !isUnequal)) && `${column} < ${start} || '~'`,
    `${SHOWN}(${column}, '${kind}') ${operator} ${name}`,
  ];
  return `(${tests.filter(Boolean).join(' and ')})`;
}

/** Reads a comparison of a column with such a parameter, and gives what is to stand for it. */
function readComparison(
  cursor: Cursor,
  statement: Statement,
  formed: (token?: Token) => Formed | undefined,
): string | undefined {
  const { code } = statement;
  const column = (): string | undefined => {
    const start = cursor.at;
    const name = isIdentifier(cursor.peek()) ? cursor.acceptName() : undefined;
    if (name && KEEPS_FORM.has(name.key) && cursor.key() === '(') cursor.skipOperand();
    const tokens = code.slice(start, cursor.at);
    if (!name || tokens.some(({ kind }) => kind === 'variable')) return undefined;
    const { tokens: all } = statement;
    return sqlOf(
      all.slice(all.indexOf(tokens[0] as Token), all.indexOf(tokens.at(-1) as Token) + 1),
    );
  };
  const operator = (): string | undefined => {
    let text = '';
    while (/^[<>=!]$/.test(cursor.key())) text += cursor.next()?.key;
    return /^(==?|[<>]=?|<>|!=)$/.test(text) ? text : undefined;
  };
  const first = formed(cursor.peek());
  if (first) {
    cursor.next();
    const [sign, other] = [operator(), column()];
    return sign && other && comparison(other, MIRRORED[sign] ?? sign, first);
  }
  const left = column();
  const isNegated = cursor.accept('not');
  if (left && cursor.accept('between')) {
    const [least, and, most] = [formed(cursor.next()), cursor.accept('and'), formed(cursor.next())];
    const both =
      least &&
      and &&
      most &&
      `(${comparison(left, '>=', least)} and ${comparison(left, '<=', most)})`;
    return both ? `${isNegated ? 'not ' : ''}${both}` : undefined;
  }
  const [sign, right] = [operator(), formed(cursor.next())];
  return left && !isNegated && sign && right && !isStored(code, cursor.at - 1)
    ? comparison(left, sign, right)
    : undefined;
}

export function withFormsCompared(
  statement: Statement,
  formed: (token?: Token) => Formed | undefined,
): Statement {
  const { code } = statement;
  if (!code.some(formed)) return statement;
  const texts = new Map<Token | undefined, string>();
  for (let at = 1; at < code.length; at++) {
    const isRangeEnd =
      code[at - 1]?.key === 'and' && code[at - 3]?.key === 'between' && !texts.has(code[at - 3]);
    if (!BEFORE_COMPARISON.has(code[at - 1]?.key ?? '') || isRangeEnd) continue;
    const cursor = new Cursor(code, at);
    const sql = readComparison(cursor, statement, formed);
    if (sql === undefined || !(cursor.done || AFTER_COMPARISON.has(cursor.key()))) continue;
    for (const token of code.slice(at, cursor.at)) texts.set(token, '');
    texts.set(code[at], ` ${sql} `);
    at = cursor.at;
  }
  return respelled(statement, texts);
}
