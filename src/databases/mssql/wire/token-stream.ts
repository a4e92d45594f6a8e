// Replaces tedious's loop over the tokens of a message. In that loop a parse error ends the process,
// the tokens of `for browse` are unknown, and a reply that is cut short passes for a whole one.
import { EventEmitter } from 'node:events';
import { abandon, load, type TdsConnection } from './tedious.js';

interface TdsToken {
  readonly name: string;
  readonly handlerName: string;
  readonly more?: boolean;
  readonly newValue?: unknown;
  readonly columns?: { flags: number }[];
}

interface DriverParser {
  buffer: Buffer;
  position: number;
  readonly iterator: AsyncIterator<Buffer, undefined>;
  readToken(type: number): TdsToken | undefined | Promise<TdsToken | undefined>;
  waitForChunk(): Promise<void>;
}

const DriverParser = load('tedious/lib/token/stream-parser') as new (
  message: AsyncIterable<Buffer>,
  debug: object,
  options: object,
) => DriverParser;

const [TABLE_NAMES, COLUMN_INFO, SESSION_STATE] = [0xa4, 0xa5, 0xe4];
const [INFO_HIDDEN, INFO_RENAMED] = [0x10, 0x20];
/** In a column's flags: the server added it, as a key for browse mode or the state of a fetched row. */
export const HIDDEN = 0x2000;
/** The driver copies all of a request's errors for each new one. */
const MAX_ERRORS = 100;

class Parser extends DriverParser {
  private room = Buffer.alloc(0);
  private filled = 0;

  /** Takes in the message's next piece, if it has one. */
  async receive(): Promise<boolean> {
    const { value: chunk } = await this.iterator.next();
    if (!chunk) return false;
    const held = this.buffer.length - this.position;
    if (held === 0) this.buffer = chunk;
    else {
      // The buffer doubles. Otherwise a long value would be copied once for each of its packets.
      if (
        this.buffer.buffer !== this.room.buffer ||
        this.filled + chunk.length > this.room.length
      ) {
        this.room = Buffer.allocUnsafeSlow(held * 2 + chunk.length);
        this.filled = this.buffer.copy(this.room, 0, this.position);
      }
      this.filled += chunk.copy(this.room, this.filled);
      this.buffer = this.room.subarray(this.filled - chunk.length - held, this.filled);
    }
    this.position = 0;
    return true;
  }

  override async waitForChunk(): Promise<void> {
    if (!(await this.receive())) throw new Error('The reply ends within a token.');
  }

  /** The body of a token that starts with its length. */
  async readSized(lengthBytes: number): Promise<Buffer> {
    return this.read((await this.read(lengthBytes)).readUIntLE(0, lengthBytes));
  }

  private async read(length: number): Promise<Buffer> {
    while (this.buffer.length - this.position < length) await this.waitForChunk();
    return this.buffer.subarray(this.position, (this.position += length));
  }
}

function markHidden(info: Buffer, columns: TdsToken['columns'] = []): void {
  let at = 0;
  for (const column of columns) {
    const status = info[at + 2] ?? 0;
    if (status & INFO_HIDDEN) column.flags |= HIDDEN;
    at += status & INFO_RENAMED ? 4 + 2 * (info[at + 3] ?? 0) : 3;
  }
}

/** Hands the tokens of one message to the driver's handler, and emits `end` after the last. */
export class TokenStream extends EventEmitter {
  private errors = 0;

  constructor(
    private readonly connection: TdsConnection,
    message: AsyncIterable<Buffer>,
    private readonly handler: object,
  ) {
    super();
    const parser = new Parser(message, connection.debug, connection.config.options);
    this.readAll(parser).catch((error: unknown) => connection.closed || abandon(connection, error));
  }

  private async readAll(parser: Parser): Promise<void> {
    const { connection } = this;
    let last: TdsToken | undefined;
    // The columns are held back, since the next token may mark some of them as hidden.
    let columns: TdsToken | undefined;
    while (parser.position < parser.buffer.length || (await parser.receive())) {
      if (connection.sink?.lag) await connection.sink.lag;
      const type = parser.buffer[parser.position++];
      if (type === COLUMN_INFO) markHidden(await parser.readSized(2), columns?.columns);
      else if (type === TABLE_NAMES) await parser.readSized(2);
      else if (type === SESSION_STATE) await parser.readSized(4);
      else if (type === undefined) parser.position = 0;
      else {
        const token = await parser.readToken(type);
        if (connection.closed) return;
        if (!token) continue;
        if (columns) this.deliver(columns);
        columns = token.name === 'COLMETADATA' ? token : undefined;
        if (!columns) this.deliver(token);
        last = token;
      }
    }
    if (connection.closed) return;
    const isWhole = last?.more === false && last.name !== 'DONEINPROC';
    if (!isWhole && connection.request?.canceled === false) {
      throw new Error('The reply ends before its last token.');
    }
    this.emit('end');
  }

  private deliver(token: TdsToken): void {
    const { name, handlerName, newValue } = token;
    if (name === 'ERROR' && ++this.errors > MAX_ERRORS) return;
    // With no room in a packet, the driver would never finish sending.
    if (handlerName === 'onPacketSizeChange' && !(Number(newValue) >= 512)) {
      throw new Error(`${String(newValue)} is no packet size.`);
    }
    (this.handler as Record<string, (token: TdsToken) => void>)[handlerName]?.(token);
  }
}
