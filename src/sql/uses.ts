// What a query does with a parameter that has no declared type, which is all that can tell its type.
import type { Token } from './lexer.js';
import type { Statement } from './statements.js';
import { isIdentifier, keywords } from './tokens.js';

export type Use =
  /** Only a number fits: `top (@n)`, `dateadd(day, @n, d)`. */
  | 'amount'
  /** `price * @factor`, `@n + 1` */
  | 'arithmetic'
  /** `@a + @b` or `@a < @b`, where neither side gives the other a type. */
  | 'paired'
  /** `'%' + @word` */
  | 'joined'
  /** `price > @least` */
  | 'compared'
  /** `id = @id` or `values (@id)`, where the other side's type decides. */
  | 'matched'
  /** `@id is null` */
  | 'tested'
  /** `coalesce(@name, name)` */
  | 'defaulted'
  /** `any(@ids)`, `@ids::int[]` */
  | 'array'
  /** `concat(@a, 'x')`: a function that takes any type, and so tells none. */
  | 'untyped'
  | 'other';

const AMOUNTS = keywords('top offset limit next first rowcount');
const ARITHMETIC = keywords('+ - * / %');
const RANGES = keywords('< > between');
const ARRAY_FUNCTIONS = keywords('any all some unnest cardinality');
const TAKES_ANY_TYPE =
  /^(concat(_ws)?|format|pg_typeof|num_n(on)?ulls|to_jsonb?|jsonb?_build_(object|array))$/;

/** The word before the bracket around a token, and how many commas stand before the token in it. */
function enclosure(code: readonly Token[], at: number): { word: string; place: number } {
  const { depth } = code[at] as Token;
  let place = 0;
  let open = at;
  while (open > 0 && (code[--open] as Token).depth >= depth) {
    if (code[open]?.key === ',' && code[open]?.depth === depth) place++;
  }
  // Each row of `values (1), (2)` belongs to that word.
  const outer = code.findLast(
    (token, index) => index < open && token.depth < depth && !/^[(),]$/.test(token.key),
  );
  const word =
    code[open - 1]?.key === ',' && outer?.key === 'values' ? 'values' : code[open - 1]?.key;
  return { word: depth > 0 ? (word ?? '') : '', place };
}

/** The operator on one side of a token, with `<=` as `<` and `<>` as `=`, and the operand beyond it. */
function side(code: readonly Token[], at: number, step: 1 | -1): [string, Token | undefined] {
  let beyond = at + step;
  let operator = '';
  for (; /^[<>=!|]$/.test(code[beyond]?.key ?? ''); beyond += step) operator += code[beyond]?.key;
  if (operator === '') return [code[beyond]?.key ?? '', code[beyond + step]];
  const ranges = operator.replace(/[^<>]/g, '');
  return [operator.includes('|') ? '||' : ranges.length === 1 ? ranges : '=', code[beyond]];
}

function useAt(code: readonly Token[], at: number, isUntyped: (token: Token) => boolean): Use {
  const sides = [side(code, at, -1), side(code, at, 1)] as const;
  const [[before], [after]] = sides;
  const some = (test: (operator: string, operand?: Token) => boolean): boolean =>
    sides.some(([operator, operand]) => test(operator, operand));
  const { word, place } = enclosure(code, at);
  const isAlone = /^[(,]$/.test(before) && /^[),]$/.test(after);
  const isPair = (operand?: Token): boolean => operand?.kind === 'variable' && isUntyped(operand);

  if (after === 'is') return 'tested';
  if (after === '::')
    return code.slice(at + 3, at + 5).some(({ key }) => key === '[') ? 'array' : 'other';
  if (isAlone && ARRAY_FUNCTIONS.has(word)) return 'array';
  if (AMOUNTS.has(before) || AMOUNTS.has(word) || (word === 'dateadd' && place === 1)) {
    return 'amount';
  }
  if (some((op, operand) => op === '||' || (op === '+' && operand?.kind === 'string'))) {
    return 'joined';
  }
  if (some((op, operand) => ARITHMETIC.has(op) && op !== '+' && !isPair(operand))) {
    return 'arithmetic';
  }
  if (some((op, operand) => op === '+' && operand?.kind === 'number')) return 'arithmetic';
  if (some((op, operand) => (ARITHMETIC.has(op) || RANGES.has(op)) && isPair(operand))) {
    return before !== '+' && after !== '+' && some((op) => ARITHMETIC.has(op))
      ? 'arithmetic'
      : 'paired';
  }
  if (some((op) => op === '+')) return 'other';
  if (some((op) => RANGES.has(op)) || (before === 'and' && code[at - 3]?.key === 'between')) {
    return 'compared';
  }
  if (some((op, operand) => op === '=' && (isIdentifier(operand) || operand?.key === ')'))) {
    return 'matched';
  }
  if (isAlone && place === 0 && /^(coalesce|isnull|ifnull)$/.test(word)) return 'defaulted';
  if (before === 'like' || (isAlone && /^(in|values)$/.test(word))) return 'matched';
  return isAlone && TAKES_ANY_TYPE.test(word) ? 'untyped' : 'other';
}

/** The use of each variable in the statement for which `isUntyped` holds. */
export function usesIn({ code }: Statement, isUntyped: (token: Token) => boolean): Map<Token, Use> {
  const uses = new Map<Token, Use>();
  for (const [at, token] of code.entries()) {
    if (token.kind === 'variable' && isUntyped(token)) uses.set(token, useAt(code, at, isUntyped));
  }
  return uses;
}
