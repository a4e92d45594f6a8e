import { numberType } from '../../../parameters/undeclared.js';
import type { SqlType, UndeclaredType } from '../../../sql/types.js';

const text = (length?: number): SqlType => ({ kind: 'text', length, unicode: true, padded: false });
const [SHORT, LONG] = [text(4000), text()];
const INT: SqlType = { kind: 'integer', bytes: 4 };

/**
 * As in Dapper, a JSON number is a number and short text an `nvarchar(4000)`, which T-SQL takes in
 * places where it refuses `nvarchar(max)`.
 */
export function settle(
  { uses }: UndeclaredType,
  value: string | undefined,
  isNumber: boolean,
): SqlType {
  if (uses.includes('joined')) return LONG;
  const needsNumber = uses.includes('amount') || uses.includes('arithmetic');
  const number = value === undefined ? (needsNumber ? INT : undefined) : numberType(value);
  if (number && needsNumber) return number;
  // Text takes the type of the column that it meets, whereas `code = 7` fails for a code such as 'A'.
  const meetsColumn = uses.every((use) => use === 'matched' || use === 'tested');
  if (number && isNumber && !(meetsColumn && number.kind === 'integer')) return number;
  // What is made from short text is cut at 4,000 characters: a sum of two, or `isnull`'s other value.
  const mayGrow = uses.some((use) => use === 'paired' || use === 'defaulted' || use === 'untyped');
  return (value?.length ?? 0) > 4000 || mayGrow ? LONG : SHORT;
}
