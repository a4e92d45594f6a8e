// Hooks into tedious, so that it gives us as text the values that it would round. `selfTest` checks
// that the hook works, before the first login.
import { load, TYPES, type TdsConnection } from './tedious.js';
import { driverCell, EXACT_TYPES, VARIANT, type Metadata } from './values.js';

interface Read {
  readonly value: unknown;
  readonly offset: number;
}

type ReadValue = (buffer: Buffer, offset: number, metadata: Metadata, options: object) => Read;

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

export function keepValuesExact(connection: TdsConnection): void {
  exactOptions.add(connection.config.options);
}
