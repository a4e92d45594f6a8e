import type { SqlType, TextType, UndeclaredType } from '../../../sql/types.js';
import type { Use } from '../../../sql/uses.js';
import { numberType } from '../../../values/parameters/undeclared.js';

const text = (length?: number): TextType => ({
  kind: 'text',
  length,
  unicode: true,
  padded: false,
});
const [SHORT, LONG] = [text(4000), text()];
const INT: SqlType = { kind: 'integer', bytes: 4 };

/**
 * As in Dapper, a JSON number is a number and short text an `nvarchar(4000)`, which T-SQL takes in
 * places where it refuses `nvarchar(max)`.
 */
export function settle(
  type: UndeclaredType,
  value: string | null | undefined,
  isNumber: boolean,
): SqlType {
  const has = (...uses: Use[]): boolean => type.uses.some((use) => uses.includes(use));
  const hasOnly = (...uses: Use[]): boolean => type.uses.every((use) => uses.includes(use));
  const isDefaulted = has('defaulted', 'defaulted to a number');
  if (value === null && isDefaulted && !has('assigned')) return { ...LONG, isNull: true };
  if (has('joined')) return LONG;
  // Text takes the type of the column that it meets, whereas `code = 7` fails for a code such as 'A'.
  const meetsColumn = has('matched', 'compared', 'defaulted', 'assigned');
  const computes = has('arithmetic', 'subtracted');
  const needsNumber = has('amount') || (computes && (isNumber || !meetsColumn));
  const number = typeof value === 'string' ? numberType(value) : needsNumber ? INT : undefined;
  if (number && needsNumber) return number;
  const fitsAsText =
    number?.kind === 'integer' &&
    (hasOnly('matched', 'tested', 'defaulted') ||
      (number.bytes === 4 && hasOnly('matched', 'tested', 'defaulted', 'compared')));
  if (number && isNumber && !fitsAsText) return number;
  // What is made from short text is cut at 4,000 characters.
  const mayGrow = isDefaulted || has('paired', 'added', 'assigned', 'untyped', 'grown');
  return (value?.length ?? 0) > 4000 || mayGrow ? LONG : SHORT;
}
