// An undeclared parameter is sent with no type, like a quoted literal, so that the server infers one.
// These are the places where it cannot, or would infer one that the value does not fit.
import { numberType } from '../../../parameters/undeclared.js';
import type { Token } from '../../../sql/lexer.js';
import type { ScalarType, SqlType, UndeclaredType } from '../../../sql/types.js';
import type { Use } from '../../../sql/uses.js';

const TEXT: ScalarType = { kind: 'text', unicode: true, padded: false };
const NUMERIC: ScalarType = { kind: 'decimal' };

export function settle(
  type: UndeclaredType,
  value: string | undefined,
  isNumber: boolean,
): SqlType {
  const { uses } = type;
  const computes = uses.includes('paired') || uses.includes('arithmetic');
  const matters = computes || (isNumber && (uses.includes('compared') || uses.includes('untyped')));
  const number = matters && value !== undefined ? numberType(value) : undefined;
  return number ? { ...type, holds: number.kind === 'integer' ? number : NUMERIC } : type;
}

export function typeAt(type: ScalarType, use: Use | undefined): ScalarType {
  const holds = type.kind === 'undeclared' ? type.holds : undefined;
  if (use === 'tested') return TEXT;
  if (use === 'untyped') return holds ?? TEXT;
  if (use === 'paired' || use === 'arithmetic') return holds ?? type;
  // Any `int` fits the other side's type, whatever that is.
  return use === 'compared' && holds && !(holds.kind === 'integer' && holds.bytes === 4)
    ? holds
    : type;
}

export const UNTYPED: ScalarType = { kind: 'undeclared', uses: [] };

export function isPlainText(type: SqlType | undefined): boolean {
  return type?.kind === 'text' && !type.padded && !type.caseless;
}

/**
 * What tells one such use from another. Each needs a placeholder of its own to get its own type,
 * but an expression that `group by` repeats must repeat its placeholders too.
 */
export function otherSide(code: readonly Token[], variable: Token): string {
  const at = code.indexOf(variable);
  const isOperator = (token?: Token): boolean =>
    /^([<>=!~@?-]|like|between|and)$/.test(token?.key ?? '');
  const beyond = (start: number, step: number): string => {
    let index = start + step;
    while (isOperator(code[index])) index += step;
    return code[index]?.text ?? '';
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
  return code[open - 1]?.key === 'in' ? (code[open - 2]?.text ?? '') : String(at);
}
