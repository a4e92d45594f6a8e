const QUOTE = 34;
const BACKSLASH = 92;
/** Up to this length, a loop is quicker than a call into native code. */
const SHORT = 48;

/**
 * A growing buffer of UTF-8. Building a large reply from small strings would spend most of its time
 * in the garbage collector.
 */
export class Bytes {
  constructor(
    public buffer: Buffer = Buffer.allocUnsafe(1024),
    public length = 0,
  ) {}

  /** Makes room for `count` more bytes, and gives the buffer to write them into. */
  reserve(count: number): Buffer {
    const needed = this.length + count;
    if (needed > this.buffer.length) {
      const larger = Buffer.allocUnsafe(
        Math.max(needed, this.buffer.length * (needed < 2 ** 20 ? 4 : 2)),
      );
      this.buffer.copy(larger, 0, 0, this.length);
      this.buffer = larger;
    }
    return this.buffer;
  }

  byte(value: number): void {
    this.reserve(1)[this.length++] = value;
  }

  copy(source: Buffer, start: number, end: number): void {
    const buffer = this.reserve(end - start);
    let to = this.length;
    if (end - start > SHORT) to += source.copy(buffer, to, start, end);
    else for (let from = start; from < end; from++) buffer[to++] = source[from] as number;
    this.length = to;
  }

  write(text: string): void {
    let plain = 0;
    if (text.length <= SHORT) {
      const buffer = this.reserve(text.length);
      for (let code; plain < text.length && (code = text.charCodeAt(plain)) < 128; plain++) {
        buffer[this.length + plain] = code;
      }
    }
    this.length +=
      plain === text.length
        ? plain
        : this.reserve(Buffer.byteLength(text)).write(text, this.length);
  }

  /** Writes text as a JSON string. */
  quote(text: string): void {
    if (text.length > SHORT) return this.write(JSON.stringify(text));
    const buffer = this.reserve(text.length + 2);
    let to = this.length;
    buffer[to++] = QUOTE;
    for (let at = 0; at < text.length; at++) {
      const code = text.charCodeAt(at);
      if (code < 32 || code > 127 || code === QUOTE || code === BACKSLASH)
        return this.write(JSON.stringify(text));
      buffer[to++] = code;
    }
    buffer[to++] = QUOTE;
    this.length = to;
  }

  /** Writes bytes that are already UTF-8 as a JSON string. */
  quoteBytes(source: Buffer, start: number, end: number): void {
    const buffer = this.reserve(end - start + 2);
    let to = this.length;
    buffer[to++] = QUOTE;
    for (let from = start; from < end; from++) {
      const code = source[from] as number;
      if (code < 32 || code === QUOTE || code === BACKSLASH) {
        return this.write(JSON.stringify(source.toString('utf8', start, end)));
      }
      buffer[to++] = code;
    }
    buffer[to++] = QUOTE;
    this.length = to;
  }

  toBuffer(): Buffer {
    return this.buffer.subarray(0, this.length);
  }
}
