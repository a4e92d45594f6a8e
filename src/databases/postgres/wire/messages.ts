// Reads the server's messages. pg's parser makes an object and an array of strings for each row;
// this one hands over the bytes, which go straight into JSON.

export interface Field {
  readonly name: string;
  readonly tableId: number;
  readonly columnId: number;
  readonly typeId: number;
}

/** An error response, by the protocol's field codes. */
export interface ServerError {
  readonly severity: string;
  readonly code: string;
  readonly message: string;
  readonly position?: number;
  readonly routine?: string;
}

/** Receives whole messages. `start` and `end` bound the body within `buffer`. */
export type OnMessage = (type: number, buffer: Buffer, start: number, end: number) => void;

const HEADER = 5;

export class MessageReader {
  /** The length of a message that has only begun to arrive. */
  awaited = 0;
  private pieces: Buffer[] = [];
  private held = 0;

  constructor(private readonly onMessage: OnMessage) {}

  push(chunk: Buffer): void {
    let buffer = chunk;
    if (this.held > 0) {
      this.pieces.push(chunk);
      this.held += chunk.length;
      if (this.held < this.awaited) return;
      buffer = Buffer.concat(this.pieces, this.held);
    }
    let at = 0;
    let size = HEADER;
    while (buffer.length - at >= HEADER) {
      size = buffer.readUInt32BE(at + 1) + 1;
      if (buffer.length - at < size) break;
      this.onMessage(buffer[at] as number, buffer, at + HEADER, at + size);
      at += size;
      size = HEADER;
    }
    this.held = buffer.length - at;
    this.awaited = this.held > 0 ? size : 0;
    this.pieces = this.held > 0 ? [buffer.subarray(at)] : [];
  }
}

export function readFields(buffer: Buffer, start: number): Field[] {
  const fields: Field[] = [];
  for (let left = buffer.readUInt16BE(start), at = start + 2; left > 0; left--) {
    const end = buffer.indexOf(0, at);
    fields.push({
      name: buffer.toString('utf8', at, end),
      tableId: buffer.readUInt32BE(end + 1),
      columnId: buffer.readInt16BE(end + 5),
      typeId: buffer.readUInt32BE(end + 7),
    });
    at = end + 19;
  }
  return fields;
}

export function readError(buffer: Buffer, start: number, end: number): ServerError {
  const entries = buffer.toString('utf8', start, end).split('\0');
  const field = (code: string): string | undefined =>
    entries.find((entry) => entry.startsWith(code))?.slice(1);
  return {
    severity: field('V') ?? field('S') ?? 'ERROR',
    code: field('C') ?? '',
    message: field('M') ?? '',
    position: Number(field('P')) || undefined,
    routine: field('R'),
  };
}

export function readTextRow(buffer: Buffer, start: number): (string | null)[] {
  const row: (string | null)[] = [];
  for (let left = buffer.readUInt16BE(start), at = start + 2; left > 0; left--) {
    const length = buffer.readInt32BE(at);
    at += 4;
    row.push(length < 0 ? null : buffer.toString('utf8', at, (at += length)));
  }
  return row;
}
