// Finds the comparisons in a statement, and their operands. `forms.ts` and `type-inference.ts`
// rewrite them.
import type { Token } from '../../../sql/lexer.js';
import { isIdentifier, keywords, splitAtCommas, TokenReader } from '../../../sql/tokens.js';

export type Operand = readonly Token[];

export interface Comparison {
  readonly code: readonly Token[];
  readonly left: Operand;
  /** An operator such as `<=`, or `between` or `in`. */
  readonly operator: string;
  readonly isNegated: boolean;
  /** One operand, the two bounds, or the items. A subquery is one item. */
  readonly rights: readonly Operand[];
}

const BEFORE = keywords(`
  ( , and or not where on when having select then else by distinct returning
`);
/** After one of these, a comparison is only part of a longer one. */
const GOES_ON = keywords('< > = ! is like glob match regexp in between not isnull notnull');
const MIRRORED: Readonly<Record<string, string>> = { '<': '>', '>': '<', '<=': '>=', '>=': '<=' };

/** The sign that says the same with the operands swapped. */
export function mirrored(sign: string): string {
  return MIRRORED[sign] ?? sign;
}

function skipCase(reader: TokenReader): void {
  for (let open = 1; open > 0 && !reader.done; reader.skipOperand()) {
    // `end` may be a column's name.
    const wantsOperand = /^(case|when|then|else|and|or|not|[-+*/%<>=|.])$/.test(reader.key(-1));
    if (reader.key() === 'case') open++;
    else if (reader.key() === 'end' && !wantsOperand) open--;
  }
}

function acceptTerm(reader: TokenReader): boolean {
  while (reader.acceptAny('-', '+', '~'));
  const first = reader.peek();
  if (!first || (first.key !== '(' && (first.kind === 'symbol' || BEFORE.has(first.key))))
    return false;
  if (reader.accept('case')) skipCase(reader);
  else if (isIdentifier(first) && reader.acceptName()) {
    if (reader.key() === '(') reader.skipOperand();
    while (reader.key(-1) === ')' && reader.acceptAny('filter', 'over')) reader.skipOperand();
  } else reader.skipOperand();
  if (reader.accept('collate')) reader.next();
  return true;
}

/** Skips an operator that binds more tightly than a comparison does. */
function acceptJoiner(reader: TokenReader): boolean {
  const signs = ['->>', '->', '||', '<<', '>>', '+', '-', '*', '/', '%', '&', '|'];
  return signs.some((sign) => reader.accept(...sign.split('')));
}

export function readOperand(reader: TokenReader, code: readonly Token[]): Operand | undefined {
  const start = reader.at;
  do if (!acceptTerm(reader)) return undefined;
  while (acceptJoiner(reader));
  return code.slice(start, reader.at);
}

/** The items of an operand such as `(a, b)`; `undefined` if it is not one pair of brackets. */
export function itemsOf(operand: Operand): Operand[] | undefined {
  const [open, ...rest] = operand;
  const inner = rest.slice(0, -1);
  if (open?.key !== '(' || inner.some(({ depth }) => depth <= open.depth)) return undefined;
  return /^(select|with|values)$/.test(inner[0]?.key ?? '')
    ? [inner]
    : splitAtCommas(inner, open.depth + 1);
}

function readComparison(code: readonly Token[], start: number): Comparison | undefined {
  const reader = new TokenReader(code, start);
  const left = readOperand(reader, code);
  const isNegated = reader.accept('not');
  let operator = reader.acceptAny('between', 'in') ? reader.key(-1) : '';
  while (!isNegated && /^[<>=!]*$/.test(operator) && /^[<>=!]$/.test(reader.key())) {
    operator += reader.next()?.key;
  }
  if (!left || !/^(==?|[<>]=?|<>|!=|between|in)$/.test(operator)) return undefined;
  if (isAssignment(code, reader.at - 1)) return undefined;
  const right = readOperand(reader, code);
  const last = operator !== 'between' || (reader.accept('and') && readOperand(reader, code));
  if (!right || !last || GOES_ON.has(reader.key())) return undefined;
  const rights = operator === 'in' ? itemsOf(right) : last === true ? [right] : [right, last];
  return rights && { code: code.slice(start, reader.at), left, operator, isNegated, rights };
}

/** Whether the token is the `=` of `set a = ...`, after which a value must stay as it was sent. */
export function isAssignment(code: readonly Token[], at: number): boolean {
  const { key, depth } = code[at] as Token;
  if (key !== '=') return false;
  const level = code.slice(0, at).filter((token) => token.depth <= depth);
  const target = level.at(-1)?.key === ')' ? 2 : 1;
  if (!/^(set|,)$/.test(level.at(-1 - target)?.key ?? '')) return false;
  const clause = level.findLast(
    (token, index) =>
      token.depth < depth ||
      (/^(set|from|where|select|returning)$/.test(token.key) &&
        level[index - 1]?.key !== 'distinct'),
  );
  return clause?.key === 'set';
}

/**
 * Returns inner comparisons before the ones that contain them, which is the order to edit them in.
 */
export function comparisonsIn(code: readonly Token[]): Comparison[] {
  const found: Comparison[] = [];
  const bounds = new Set<Token | undefined>();
  for (const [at, token] of code.entries()) {
    const before = code[at - 1]?.key ?? '';
    const isNegatedTest = before === 'not' && code[at - 2]?.key === 'is';
    if (!BEFORE.has(before) || isNegatedTest || bounds.has(token)) continue;
    const comparison = readComparison(code, at);
    if (comparison) found.push(comparison);
    if (comparison?.operator === 'between') bounds.add(comparison.rights[1]?.[0]);
  }
  return found.reverse();
}

/**
 * Writes `between` or `in` as simple comparisons joined by `and` or `or`. `test` writes each of
 * them.
 */
export function spelledOut(
  { operator, isNegated, rights }: Comparison,
  test: (sign: string, right: Operand) => string,
): string {
  const isRange = operator === 'between';
  const tests = rights.map((right, at) =>
    test(isRange ? (at === 0 ? '>=' : '<=') : operator === 'in' ? '=' : operator, right),
  );
  const sql = `(${tests.join(isRange ? ' and ' : ' or ')})`;
  return isNegated ? `(not ${sql})` : sql;
}

/** The variable that gives an operand its value: `@a`, or `coalesce(@a, ...)`. */
export function variableOf(operand: Operand): Token | undefined {
  const isDefaulted =
    /^(coalesce|ifnull)$/.test(operand[0]?.key ?? '') &&
    itemsOf(operand.slice(1))?.[0]?.length === 1;
  const isAlone = operand.length === (operand[1]?.key === 'collate' ? 3 : 1);
  const token = isAlone ? operand[0] : isDefaulted ? operand[2] : undefined;
  return token?.kind === 'variable' ? token : undefined;
}

/** Whether it has a random value, so that it must not be evaluated twice. */
export function isRandom(operand: Operand): boolean {
  return operand.some(({ key }) => key === 'random' || key === 'randomblob');
}
