// The hot loop of a large result: the bytes of a row become JSON with no string in between.
import type { Bytes } from '../../../values/results/bytes.js';
import type { Cells } from '../../../values/results/cells.js';
import { endOfValue, isNullAt } from './messages.js';
import type { Codec } from './values.js';

const [SPACE, MINUS, POINT, ZERO, NINE, LETTER_T] = [32, 45, 46, 48, 57, 84];

/** NaN, the infinities and years BC end in a letter. */
const endsInDigit = (buffer: Buffer, end: number): boolean => (buffer[end - 1] as number) <= NINE;

/** A number goes into the reply without quotes, so it must be nothing else. */
function writeDigits(out: Bytes, buffer: Buffer, start: number, end: number): void {
  const target = out.reserve(end - start);
  let to = out.length;
  for (let from = start; from < end; from++) {
    const code = buffer[from] as number;
    const isDigit = code >= ZERO && code <= NINE;
    if (!isDigit && code !== POINT && code !== MINUS) throw new Error('A number is not one.');
    target[to++] = code;
  }
  out.length = to;
}

function writeDecimal(out: Bytes, buffer: Buffer, start: number, end: number): void {
  let point = end - 1;
  while (point > start && buffer[point] !== POINT) point--;
  let last = end;
  while (point > start && buffer[last - 1] === ZERO) last--;
  writeDigits(out, buffer, start, point > start && last === point + 1 ? point : last);
}

function writeValue(
  out: Bytes,
  { copies, encode }: Codec,
  buffer: Buffer,
  start: number,
  end: number,
): void {
  if (copies === 'digits') return writeDigits(out, buffer, start, end);
  if (copies === 'bare') return out.copy(buffer, start, end);
  if (copies === 'quoted') return out.quoteBytes(buffer, start, end);
  if (copies === 'decimal' && endsInDigit(buffer, end))
    return writeDecimal(out, buffer, start, end);
  if (copies === 'timestamp' && endsInDigit(buffer, end) && buffer[start + 10] === SPACE) {
    const separator = out.length + 11;
    out.quoteBytes(buffer, start, end);
    out.buffer[separator] = LETTER_T;
  } else out.write(encode(buffer.toString('utf8', start, end)));
}

/** Appends the values of a DataRow message, which stand from `start` to `end`. */
export function writeRow(
  cells: Cells,
  codecs: readonly Codec[],
  buffer: Buffer,
  start: number,
  end: number,
): void {
  const { bytes } = cells;
  let at = start;
  for (let column = 0; column < codecs.length; column++) {
    const next = endOfValue(buffer, at, end);
    if (isNullAt(buffer, at)) bytes.write('null');
    else writeValue(bytes, codecs[column] as Codec, buffer, at + 4, next);
    cells.end();
    at = next;
  }
  if (at !== end) throw new Error('A row does not fit its columns.');
}
