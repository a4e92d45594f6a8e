// Values of parameters that have no declared type.
import type { ScalarType } from '../../sql/types.js';
import { Invalid } from './invalid.js';
import { ExactNumber } from './json.js';
import { checkNumber } from './numbers.js';

const LITERAL = /^[+-]?(?=\.?\d)0*(\d*)(?:(\.)(\d*))?(e[+-]?\d+)?$/i;
const MAX_PRECISION = 38;

/** `true` counts as 1. */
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
