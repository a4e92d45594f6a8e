// An undeclared parameter is sent with no type, like a quoted literal, so that the server infers one.
// These are the places where it cannot, or would infer one that the value does not fit.
import type { ScalarType, SqlType, UndeclaredType } from '../../../sql/types.js';
import type { Use } from '../../../sql/uses.js';
import { numberType } from '../../../values/parameters/undeclared.js';

const TEXT: ScalarType = { kind: 'text', unicode: true, padded: false };
const NUMERIC: ScalarType = { kind: 'decimal' };
const COMPUTES = new Set<Use>(['amount', 'arithmetic', 'paired']);
const MEETS_OTHER = new Set<Use>(['compared', 'added', 'subtracted', 'defaulted to a number']);

export function settle(
  type: UndeclaredType,
  value: string | null | undefined,
  isNumber: boolean,
): SqlType {
  const meetsColumn = type.uses.includes('matched') || type.uses.includes('compared');
  const computes = (use: Use): boolean => COMPUTES.has(use) && !(use === 'paired' && meetsColumn);
  const matters = type.uses.some(
    (use) =>
      computes(use) ||
      (isNumber && (use === 'untyped' || use === 'paired' || MEETS_OTHER.has(use))),
  );
  const number = matters && value ? numberType(value) : undefined;
  return number ? { ...type, holds: number.kind === 'integer' ? number : NUMERIC, isNumber } : type;
}

export function typeAt(type: ScalarType, use: Use | undefined): ScalarType {
  if (use === 'tested') return TEXT;
  const { holds, isNumber } = type.kind === 'undeclared' ? type : UNTYPED;
  if (use === 'untyped') return (isNumber && holds) || TEXT;
  if (!holds || !use) return type;
  // Any `int` fits the other side's type, whatever that is.
  const isInt = holds.kind === 'integer' && holds.bytes === 4;
  return COMPUTES.has(use) || (MEETS_OTHER.has(use) && isNumber && !isInt) ? holds : type;
}

export const UNTYPED: UndeclaredType = { kind: 'undeclared', uses: [] };

export function isPlainText(type: SqlType | undefined): boolean {
  return type?.kind === 'text' && !type.padded && !type.caseless;
}
