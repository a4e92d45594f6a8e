// Checks and compares numbers as text, since a JavaScript number would round long ones.
import type { ScalarType } from '../../sql/types.js';
import { ExactNumber } from './json.js';
import { Invalid } from './parameter.js';

const DECIMAL = /^([+-]?)(?=\.?\d)(\d*)(?:\.(\d*))?(?:e([+-]?\d{1,4}))?$/i;
const SMALL_INTEGER = /^(?:0|[1-9]\d{0,8})$/;
const MAX_DIGITS = 1000;

export const INTEGER_RANGES = {
  1: ['0', '255'],
  2: ['-32768', '32767'],
  4: ['-2147483648', '2147483647'],
  8: ['-9223372036854775808', '9223372036854775807'],
} as const;

const MONEY_RANGES = {
  4: ['-214748.3648', '214748.3647'],
  8: ['-922337203685477.5808', '922337203685477.5807'],
} as const;

/**
 * Writes a number with no exponent and no needless zeros. Returns `undefined` if it is not a
 * number.
 */
export function plainDecimal(text: string): string | undefined {
  const match = text.length <= MAX_DIGITS ? DECIMAL.exec(text) : null;
  if (!match) return undefined;
  const [, sign, whole = '', fraction = '', exponent = '0'] = match;
  const point = whole.length + Number(exponent);
  if (Math.abs(point) > MAX_DIGITS) return undefined;
  const digits = '0'.repeat(Math.max(0, -point)) + (whole + fraction).padEnd(point, '0');
  const before = digits.slice(0, Math.max(0, point)).replace(/^0+/, '') || '0';
  const after = digits.slice(Math.max(0, point)).replace(/0+$/, '');
  const magnitude = after ? `${before}.${after}` : before;
  return sign === '-' && magnitude !== '0' ? `-${magnitude}` : magnitude;
}

/** Compares two plain decimals exactly. */
export function compareDecimals(a: string, b: string): number {
  const scale = Math.max(digitCounts(a)[1], digitCounts(b)[1]);
  const scaled = (text: string): bigint =>
    BigInt(text.replace('.', '') + '0'.repeat(scale - digitCounts(text)[1]));
  return Math.sign(Number(scaled(a) - scaled(b)));
}

/** How many digits a plain decimal has before and after its point. */
export function digitCounts(plain: string): readonly [whole: number, fraction: number] {
  const [whole = '', fraction = ''] = plain.replace(/^-?0?/, '').split('.');
  return [whole.length, fraction.length];
}

function within(plain: string, [least, most]: readonly [string, string]): string | Invalid {
  const fits = compareDecimals(plain, least) >= 0 && compareDecimals(plain, most) <= 0;
  return fits ? plain : new Invalid(`must be from ${least} to ${most}.`);
}

export function checkDigits(plain: string, precision: number, scale: number): string | Invalid {
  const [whole, fraction] = digitCounts(plain);
  if (fraction > scale) return new Invalid(`must have at most ${scale} decimal places.`);
  if (whole > precision - scale) {
    return new Invalid(`must have at most ${precision - scale} digits before the point.`);
  }
  return plain;
}

export function checkNumber(type: ScalarType, text: string): string | Invalid {
  if (type.kind === 'integer' && type.bytes >= 4 && SMALL_INTEGER.test(text)) return text;
  if (type.kind === 'float' && /^(NaN|-?Infinity)$/.test(text)) return text;
  const plain = plainDecimal(text);
  if (type.kind === 'integer') {
    if (plain === undefined || plain.includes('.')) return new Invalid('must be a whole number.');
    return within(plain, INTEGER_RANGES[type.bytes]);
  }
  if (plain === undefined) return new Invalid('must be a number.');
  if (type.kind === 'money') {
    if (digitCounts(plain)[1] > 4) return new Invalid('must have at most 4 decimal places.');
    return within(plain, MONEY_RANGES[type.bytes]);
  }
  if (type.kind === 'float') {
    const stored = type.bytes === 4 ? Math.fround(Number(plain)) : Number(plain);
    const lost = !Number.isFinite(stored) || (stored === 0 && plain !== '0');
    return lost ? new Invalid('is outside the range of its type.') : String(Number(plain));
  }
  if (type.kind !== 'decimal' || type.precision === undefined) return plain;
  return checkDigits(plain, type.precision, type.scale ?? 0);
}

// The rest of this file is for parameters that have no declared type.

const LITERAL = /^[+-]?(?=\.?\d)0*(\d*)(?:(\.)(\d*))?(e[+-]?\d+)?$/i;
const MAX_PRECISION = 38;

/** Whether a value was sent as a number and not as text. A boolean counts, as 1 or 0. */
export function isNumber(value: unknown): boolean {
  return value instanceof ExactNumber || /^(number|bigint|boolean)$/.test(typeof value);
}

/** The type that the text would have as a number written into SQL; `undefined` if it is none. */
export function numberType(text: string): ScalarType | undefined {
  const match = text.length <= 100 ? LITERAL.exec(text) : null;
  if (!match) return undefined;
  const [, whole = '', point, fraction = '', exponent] = match;
  const precision = Math.max(1, whole.length + fraction.length);
  const candidates: ScalarType[] = exponent
    ? [{ kind: 'float', bytes: 8 }]
    : [
        ...(point ? [] : ([4, 8] as const).map((bytes) => ({ kind: 'integer', bytes }) as const)),
        ...(precision > MAX_PRECISION
          ? []
          : [{ kind: 'decimal', precision, scale: fraction.length } as const]),
      ];
  return candidates.find((type) => !(checkNumber(type, text) instanceof Invalid));
}
