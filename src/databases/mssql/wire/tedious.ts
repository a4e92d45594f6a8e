// With `handles.ts`, all that reaches into tedious beyond its public API. Its version is pinned for this,
// `selfTest` proves the hook before the first login, and other connections in the process are
// left as they are.
import { createRequire } from 'node:module';
import type { Socket } from 'node:net';
import type * as Tedious from 'tedious';
import { driverCell, EXACT_TYPES, VARIANT, type Metadata } from './values.js';

interface Read {
  readonly value: unknown;
  readonly offset: number;
}

type ReadValue = (buffer: Buffer, offset: number, metadata: Metadata, options: object) => Read;

export interface TdsConnection extends Tedious.Connection {
  socket: Socket | undefined;
}

// The copy that mssql uses, which need not be the one nearest to this file.
const load = createRequire(createRequire(import.meta.url).resolve('mssql'));
export const { Request, TYPES } = load('tedious') as typeof Tedious;
const valueParser = load('tedious/lib/value-parser') as { readValue: ReadValue };
const { NotEnoughDataError } = load('tedious/lib/token/helpers') as {
  NotEnoughDataError: new (byteCount: number) => Error;
};

/** The option objects of the gateway's own connections. */
const exactOptions = new WeakSet<object>();
const driverRead = valueParser.readValue;

function need(buffer: Buffer, end: number): void {
  if (buffer.length < end) throw new NotEnoughDataError(end);
}

const readVariant: ReadValue = (buffer, offset, metadata, options) => {
  const { value, offset: end } = driverRead(buffer, offset, metadata, options);
  const exact = value === null ? undefined : EXACT_TYPES.get(buffer[offset + 4] ?? 0);
  if (!exact) return { value: driverCell(value), offset: end };
  // Four bytes of length, the type, a count of properties, and those: the scale is their last.
  const at = offset + 6 + (buffer[offset + 5] ?? 0);
  return { value: exact.decode(buffer, at, end - at, buffer[at - 1] ?? 0), offset: end };
};

// Public hooks see a value only after it has become a double or a Date.
valueParser.readValue = (buffer, offset, metadata, options) => {
  const { id } = metadata.type;
  const exact = EXACT_TYPES.get(id);
  if ((!exact && id !== VARIANT) || !exactOptions.has(options)) {
    return driverRead(buffer, offset, metadata, options);
  }
  if (!exact) return readVariant(buffer, offset, metadata, options);
  const at = exact.fixed ? offset : offset + 1;
  need(buffer, at);
  const length = exact.fixed ?? buffer.readUInt8(offset);
  need(buffer, at + length);
  return {
    value: length === 0 ? null : exact.decode(buffer, at, length, metadata.scale ?? 0),
    offset: at + length,
  };
};

export async function selfTest(): Promise<void> {
  const parseRow = load('tedious/lib/token/row-token-parser') as (
    parser: object,
  ) => Promise<{ columns: Read[] }>;
  const options = {};
  exactOptions.add(options);
  const buffer = Buffer.from('ffffff7fffffffff', 'hex');
  const row = await parseRow({
    colMetadata: [{ type: TYPES.Money }],
    buffer,
    position: 0,
    options,
  });
  if (row.columns[0]?.value !== '922337203685477.5807') {
    throw new Error(
      'This version of tedious would round values. Install the one that query-gateway pins.',
    );
  }
}

const LOGIN_FLAGS_2 = 25;
const ODBC_DEFAULTS = 0x02;

/** Prepares a connection that has not logged in yet. */
export function adopt(connection: TdsConnection, requiresEncryption: boolean): void {
  exactOptions.add(connection.config.options);
  const sendLogin = connection.sendLogin7Packet.bind(connection);
  connection.sendLogin7Packet = () => {
    const io = connection.messageIo;
    if (requiresEncryption && !io.tlsNegotiationComplete) {
      throw new Error('The server offers no encryption, and the connection string asks for it.');
    }
    // A reset returns a session to its login's defaults. With the flag that ADO.NET sets too,
    // those are the ANSI ones, so a reset needs no trip of its own to restore them.
    const send = io.sendMessage.bind(io);
    io.sendMessage = (type, data) => {
      io.sendMessage = send;
      if (data) data[LOGIN_FLAGS_2] = (data[LOGIN_FLAGS_2] ?? 0) | ODBC_DEFAULTS;
      return send(type, data);
    };
    sendLogin();
  };
}

/** Has the server reset the session as the next request arrives, within that request's trip. */
export function resetBeforeNextRequest(connection: TdsConnection): void {
  connection.resetConnectionOnNextRequest = true;
}

export function isResetDue(connection: TdsConnection): boolean {
  return connection.resetConnectionOnNextRequest === true;
}

/** Closes at once, even when the network has gone silent. */
export function destroy(connection: TdsConnection): void {
  const { socket } = connection;
  connection.close();
  socket?.destroy();
}
