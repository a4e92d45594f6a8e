// The hot loop of a large result: the bytes of a row become JSON with no string in between.
import type { Bytes } from '../../../results/bytes.js';
import type { Cells } from '../../../results/cells.js';
import type { Codec } from './values.js';

const [SPACE, POINT, ZERO, NINE, LETTER_T] = [32, 46, 48, 57, 84];

/** NaN, the infinities and years BC end in a letter. */
const endsInDigit = (buffer: Buffer, end: number): boolean => (buffer[end - 1] as number) <= NINE;

function writeDecimal(out: Bytes, buffer: Buffer, start: number, end: number): void {
  let point = end - 1;
  while (point > start && buffer[point] !== POINT) point--;
  let last = end;
  while (point > start && buffer[last - 1] === ZERO) last--;
  out.copy(buffer, start, point > start && last === point + 1 ? point : last);
}

function writeValue(
  out: Bytes,
  { copies, encode }: Codec,
  buffer: Buffer,
  start: number,
  end: number,
): void {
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

/** Appends the values of a DataRow message whose body is at `start`. */
export function writeRow(
  cells: Cells,
  codecs: readonly Codec[],
  buffer: Buffer,
  start: number,
): void {
  const { bytes } = cells;
  for (let column = 0, at = start + 2; column < codecs.length; column++) {
    const length = buffer.readInt32BE(at);
    at += 4;
    if (length < 0) bytes.write('null');
    else writeValue(bytes, codecs[column] as Codec, buffer, at, (at += length));
    cells.end();
  }
}
