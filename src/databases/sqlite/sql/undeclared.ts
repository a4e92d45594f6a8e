// To SQLite, any text is above any number and equal to none, unless a column's type converts it.
// An undeclared parameter may mean either, so it takes the kind of what it is compared with.
import { numberType } from '../../../parameters/undeclared.js';
import { Cursor } from '../../../sql/cursor.js';
import type { Token } from '../../../sql/lexer.js';
import { respelled, type Statement } from '../../../sql/statements.js';
import { isIdentifier, keywords, unquote } from '../../../sql/tokens.js';
import type { SqlType, UndeclaredType } from '../../../sql/types.js';
import { AFTER_COMPARISON, isStored } from './comparisons.js';

const TEXT_FUNCTIONS = keywords(`
  strftime date time datetime substr substring lower upper trim ltrim rtrim replace printf format
  concat concat_ws hex quote char typeof group_concat string_agg
`);

/** A JSON number is bound as one, unless that would change its digits. */
export function settle(
  type: UndeclaredType,
  value: string | undefined,
  isNumber: boolean,
): SqlType {
  const number = isNumber && value !== undefined ? numberType(value) : undefined;
  if (number?.kind === 'integer') return { ...type, holds: { kind: 'integer', bytes: 8 } };
  return number && String(Number(value)) === value
    ? { ...type, holds: { kind: 'float', bytes: 8 } }
    : type;
}

/** `'007'` stays text. */
const asNumberIfOne = (name: string): string =>
  `iif(cast(${name} + 0 as text) = ${name}, ${name} + 0, ${name})`;
const asText = (name: string): string => `(${name} || '')`;

/** Whether the operand whose last token is at `end` is certain to be text. */
function endsText(code: readonly Token[], end: number, followsAlias = true): boolean {
  const last = code[end];
  if (!last) return false;
  if (last.kind === 'string' || (code[end - 1]?.key === '|' && code[end - 2]?.key === '|'))
    return true;
  if (last.key === ')') {
    const open = code.findLastIndex(
      ({ key, depth }, at) => at < end && key === '(' && depth === last.depth,
    );
    const isAlone = !/^[-+*/%]$/.test(code[open - 2]?.key ?? '');
    return (
      isAlone && (TEXT_FUNCTIONS.has(code[open - 1]?.key ?? '') || code[end - 1]?.key === 'text')
    );
  }
  if (!isIdentifier(last) || !followsAlias) return false;
  const name = unquote(last).toLowerCase();
  return code.some(
    (token, at) =>
      code[at - 1]?.key === 'as' &&
      unquote(token).toLowerCase() === name &&
      endsText(code, at - 2, false),
  );
}

function isComparedWithText(code: readonly Token[], at: number): boolean {
  const isOperator = (index: number): boolean =>
    /^([<>=!]|between|not|in)$/.test(code[index]?.key ?? '');
  let left = code[at - 3]?.key === 'between' && code[at - 1]?.key === 'and' ? at - 3 : at - 1;
  if (isOperator(left)) {
    while (isOperator(left)) left--;
    return endsText(code, left);
  }
  const right = new Cursor(code, at + 1);
  while (isOperator(right.at)) right.next();
  if (right.acceptName() && right.key() === '(') right.skipOperand();
  return !/^[-+*/%]$/.test(right.key()) && endsText(code, right.at - 1);
}

function isInList(code: readonly Token[], at: number): boolean {
  const { depth } = code[at] as Token;
  const open = code.findLastIndex((token, index) => index < at && token.depth < depth);
  const isItem = /^[(,]$/.test(code[at - 1]?.key ?? '') && /^[),]$/.test(code[at + 1]?.key ?? '');
  return isItem && code[open - 1]?.key === 'in' && code[open + 1]?.key !== 'select';
}

/** The statement with each comparison of an undeclared parameter made to hold for text and numbers alike. */
export function withComparisons(
  statement: Statement,
  nameOf: (variable: Token) => string | undefined,
): Statement {
  const { code } = statement;
  const texts = new Map<Token | undefined, string>();
  for (const [at, token] of code.entries()) {
    const name = token.kind === 'variable' ? nameOf(token) : undefined;
    if (name === undefined) continue;
    const both = `${asText(name)}, ${asNumberIfOne(name)}`;
    const [second, first, next] = [code[at - 2], code[at - 1], code[at + 1]];
    const operator = (/^[<>=!]$/.test(second?.key ?? '') ? second?.key : '') + (first?.key ?? '');
    const sides = [code[at - 3]?.key === 'between' ? 'between' : first?.key, next?.key];
    if (isInList(code, at)) texts.set(token, both);
    else if (isStored(code, at) || !sides.some((key) => /^([<>=!]|between)$/.test(key ?? '')))
      texts.set(token, name);
    else if (/^(==?|<>|!=)$/.test(operator) && (!next || AFTER_COMPARISON.has(next.key))) {
      if (operator.length > 1) texts.set(second, '');
      texts.set(first, operator.startsWith('=') ? ' in ' : ' not in ').set(token, `(${both})`);
    } else texts.set(token, isComparedWithText(code, at) ? asText(name) : asNumberIfOne(name));
  }
  return texts.size > 0 ? respelled(statement, texts) : statement;
}
