// An undeclared parameter is sent with no type, like a quoted literal, so that the server infers one.
// These are the places where it cannot, or would infer one that the value does not fit.
import { numberType } from '../../../parameters/undeclared.js';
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
