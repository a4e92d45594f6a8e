// Which uses of a parameter share a placeholder. One placeholder has one type, that of its first use.
import type { Token } from '../../../sql/lexer.js';
import type { Statement } from '../../../sql/statements.js';
import { isIdentifier, keywords } from '../../../sql/tokens.js';
import type { Use } from '../../../sql/uses.js';

const CLAUSES = keywords('with select from where group having order set values returning');

/** The clauses that a token stands in, from the innermost outward. */
function clausesAround(code: readonly Token[], token: Token): string[] {
  const clauses: string[] = [];
  let { depth } = token;
  for (let at = code.indexOf(token); at >= 0 && depth >= 0; at--) {
    const { key, depth: own } = code[at] as Token;
    depth = Math.min(depth, own);
    if (own > depth || !CLAUSES.has(key) || code[at - 1]?.key === 'distinct') continue;
    clauses.push(key);
    depth--;
  }
  return clauses;
}

export function isWholeItem({ code, verb }: Statement, variable: Token): boolean {
  const at = code.indexOf(variable);
  const stands =
    /^(select|distinct|,)$/.test(code[at - 1]?.key ?? '') &&
    /^(as|from|,)$/.test(code[at + 1]?.key ?? '');
  return (
    verb === 'select' &&
    stands &&
    variable.depth === 0 &&
    clausesAround(code, variable)[0] === 'select'
  );
}

/** Whether the server has given the variable a type by the time that it reads this use of it. */
export function isTypedBefore(
  { code, verb }: Statement,
  uses: ReadonlyMap<Token, Use>,
  variable: Token,
): boolean {
  const order = verb === 'select' ? ['with', 'from', 'select'] : ['with', 'from', 'where'];
  const rank = (token: Token): number => {
    const clause = order.indexOf(clausesAround(code, token).at(-1) ?? '');
    return (clause < 0 ? order.length : clause) * code.length + code.indexOf(token);
  };
  return [...uses].some(
    ([other, use]) =>
      other.key === variable.key &&
      (use === 'matched' || use === 'compared') &&
      rank(other) < rank(variable),
  );
}

const grouping = new WeakMap<readonly Token[], boolean>();

/** The answer is kept, since a select with many filters is asked about once for each of them. */
function groupsRows(code: readonly Token[]): boolean {
  const groups =
    grouping.get(code) ??
    code.some(
      ({ key }, at) => key === 'group' || (key === 'distinct' && code[at + 1]?.key !== 'from'),
    );
  grouping.set(code, groups);
  return groups;
}

/**
 * What tells one use of declared text from another. Each needs a placeholder of its own to get its own type,
 * but an expression that `group by` repeats must repeat its placeholders too.
 */
export function otherSide(code: readonly Token[], variable: Token): string {
  const at = code.indexOf(variable);
  const mayRepeat =
    groupsRows(code) &&
    clausesAround(code, variable).some((key) => /^(select|group|having|order)$/.test(key));
  if (!mayRepeat) return String(at);
  const isOperator = (token?: Token): boolean =>
    /^([<>=!~@?-]|like|between|and|is|not|distinct|from)$/.test(token?.key ?? '');
  const beyond = (start: number, step: number): string => {
    let index = start + step;
    while (isOperator(code[index])) index += step;
    while (step > 0 && isIdentifier(code[index]) && code[index + 1]?.key === '.') index += 2;
    return code[index]?.key || (code[index]?.text ?? '');
  };
  if (
    isOperator(code[at - 1]) &&
    (code[at - 1]?.key !== 'and' || code[at - 3]?.key === 'between')
  ) {
    return beyond(code[at - 1]?.key === 'and' ? at - 2 : at, -1);
  }
  if (isOperator(code[at + 1])) return beyond(at, 1);
  const { depth } = variable;
  const open = code.findLastIndex((token, index) => index < at && token.depth < depth);
  return code[open - 1]?.key === 'in' ? (code[open - 2]?.text ?? '') : beyond(at + 1, 1);
}
