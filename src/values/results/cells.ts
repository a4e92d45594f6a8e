import { Bytes } from './bytes.js';

const LETTER_N = 110;

/**
 * The values of a result set, row after row. Each is already JSON text, made from what came over
 * the wire, so none passes through a double or a `Date`.
 */
export class Cells {
  constructor(
    /** A driver writes a cell here, and then calls `end`. */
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
