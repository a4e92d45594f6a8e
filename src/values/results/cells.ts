import { Bytes } from './bytes.js';

const LETTER_N = 110;

/**
 * The values of a result set, row after row. Each is already JSON text, made from what came over
 * the wire, so none passes through a double or a `Date`.
 */
export class Cells {
  constructor(
    /** A driver writes a cell's JSON here, and then calls `end`. */
    readonly bytes = new Bytes(),
    /** Where each cell starts, and where the last one ends. */
    readonly offsets: number[] = [bytes.length],
  ) {}

  static of(texts: Iterable<string>): Cells {
    const cells = new Cells();
    for (const text of texts) cells.push(text);
    return cells;
  }

  get count(): number {
    return this.offsets.length - 1;
  }

  end(): void {
    this.offsets.push(this.bytes.length);
  }

  push(json: string): void {
    this.bytes.write(json);
    this.end();
  }

  get(index: number): string {
    return this.bytes.buffer.toString('utf8', this.offsets[index], this.offsets[index + 1]);
  }

  /** No other JSON value starts with an n. */
  isNull(index: number): boolean {
    return this.bytes.buffer[this.offsets[index] as number] === LETTER_N;
  }

  copyTo(out: Bytes, index: number): void {
    out.copy(this.bytes.buffer, this.offsets[index] as number, this.offsets[index + 1] as number);
  }

  toArray(): string[] {
    return Array.from({ length: this.count }, (_, index) => this.get(index));
  }
}

// The rest of this file writes single values as JSON, the same way for every database.

export function textCell(text: string): string {
  return JSON.stringify(text);
}

export function binaryCell(bytes: Buffer): string {
  return `"${bytes.toString('base64')}"`;
}

export function floatCell(value: number): string {
  return Number.isFinite(value) ? String(value) : `"${value}"`;
}

/** The fewest digits that read back as the same 4-byte float: 0.1, not 0.10000000149. */
export function realCell(value: number): string {
  for (let digits = 1; digits < 10 && Number.isFinite(value); digits++) {
    const short = Number(value.toPrecision(digits));
    if (Math.fround(short) === value) return String(short);
  }
  return floatCell(value);
}

/** Drops the trailing zeros of a fraction: 20.500 becomes 20.5, and 20.000 becomes 20. */
export function trimFraction(digits: string): string {
  let end = digits.length;
  if (digits.charCodeAt(end - 1) !== 48 || !digits.includes('.')) return digits;
  while (digits.charCodeAt(end - 1) === 48) end--;
  return digits.slice(0, digits.charCodeAt(end - 1) === 46 ? end - 1 : end);
}
