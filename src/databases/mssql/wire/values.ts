// Turns TDS values into JSON text, and TDS column metadata into our columns and T-SQL types. We
// decode the types that tedious would round from their bytes.
import { POSITION } from '../../../sql/select/keyset.js';
import { UNNAMED } from '../../../sql/select/wrap.js';
import type { Bytes } from '../../../values/results/bytes.js';
import {
  binaryCell,
  floatCell,
  realCell,
  textCell,
  trimFraction,
} from '../../../values/results/cells.js';
import type { Column, ColumnType } from '../../../values/results/result-set.js';
import type { Described } from '../sql/matching.js';

/** Decodes the `length` bytes at `at`. */
export type Decoder = (buffer: Buffer, at: number, length: number, scale: number) => string;

const DAY_MS = 86_400_000;
const DAYS_FROM_YEAR_1 = 719_162;
const DAYS_FROM_1900 = 25_567;

const two = (value: number): string => (value < 10 ? `0${value}` : `${value}`);

function scaled(magnitude: bigint | number, negative: boolean, scale: number): string {
  const digits = String(magnitude).padStart(scale + 1, '0');
  const point = digits.length - scale;
  const text =
    scale > 0 ? trimFraction(`${digits.slice(0, point)}.${digits.slice(point)}`) : digits;
  return negative && text !== '0' ? `-${text}` : text;
}

function day(sinceEpoch: number): string {
  const date = new Date(sinceEpoch * DAY_MS);
  return `${String(date.getUTCFullYear()).padStart(4, '0')}-${two(date.getUTCMonth() + 1)}-${two(date.getUTCDate())}`;
}

function clock(ticks: number, scale: number): string {
  const perSecond = 10 ** scale;
  const seconds = Math.floor(ticks / perSecond);
  const fraction = ticks % perSecond;
  const time = `${two(Math.floor(seconds / 3600))}:${two(Math.floor(seconds / 60) % 60)}:${two(seconds % 60)}`;
  return fraction ? trimFraction(`${time}.${String(fraction).padStart(scale, '0')}`) : time;
}

function moment(
  buffer: Buffer,
  at: number,
  timeLength: number,
  scale: number,
  minutes: number,
): string {
  const perDay = 86_400 * 10 ** scale;
  const ticks = buffer.readUIntLE(at, timeLength) + minutes * 60 * 10 ** scale;
  const carry = Math.floor(ticks / perDay);
  const days = buffer.readUIntLE(at + timeLength, 3) + carry - DAYS_FROM_YEAR_1;
  return `${day(days)}T${clock(ticks - carry * perDay, scale)}`;
}

const decimal: Decoder = (buffer, at, length, scale) => {
  let magnitude = 0n;
  for (let word = at + length - 4; word > at; word -= 4) {
    magnitude = (magnitude << 32n) | BigInt(buffer.readUInt32LE(word));
  }
  return scaled(magnitude, buffer[at] === 0, scale);
};

const money: Decoder = (buffer, at, length) => {
  const high = buffer.readInt32LE(at);
  if (length === 4) return scaled(Math.abs(high), high < 0, 4);
  if (high === 0) return scaled(buffer.readUInt32LE(at + 4), false, 4);
  const value = (BigInt(high) << 32n) | BigInt(buffer.readUInt32LE(at + 4));
  return scaled(high < 0 ? -value : value, high < 0, 4);
};

const float: Decoder = (buffer, at, length) =>
  length === 4 ? realCell(buffer.readFloatLE(at)) : floatCell(buffer.readDoubleLE(at));

const datetime: Decoder = (buffer, at, length) => {
  const days = length === 4 ? buffer.readUInt16LE(at) : buffer.readInt32LE(at);
  // Minutes in a smalldatetime, and 300ths of a second in a datetime.
  const ms =
    length === 4
      ? buffer.readUInt16LE(at + 2) * 60_000
      : Math.round((buffer.readUInt32LE(at + 4) * 10) / 3);
  return `"${day(days - DAYS_FROM_1900)}T${clock(ms, 3)}"`;
};

const datetimeoffset: Decoder = (buffer, at, length, scale) => {
  // The time is in UTC, and the offset says where it was taken.
  const minutes = buffer.readInt16LE(at + length - 2);
  const zone = `${minutes < 0 ? '-' : '+'}${two(Math.floor(Math.abs(minutes) / 60))}:${two(Math.abs(minutes) % 60)}`;
  return `"${moment(buffer, at, length - 5, scale, minutes)}${zone}"`;
};

export interface ExactType {
  readonly type: ColumnType;
  readonly decode: Decoder;
  /** Its length, where no byte before the value gives it. */
  readonly fixed?: number;
}

/** By TDS type id. */
export const EXACT_TYPES: ReadonlyMap<number, ExactType> = new Map<number, ExactType>([
  [0x6a, { type: 'decimal', decode: decimal }],
  [0x6c, { type: 'decimal', decode: decimal }],
  [0x6e, { type: 'decimal', decode: money }],
  [0x3c, { type: 'decimal', decode: money, fixed: 8 }],
  [0x7a, { type: 'decimal', decode: money, fixed: 4 }],
  [0x6d, { type: 'float', decode: float }],
  [0x3e, { type: 'float', decode: float, fixed: 8 }],
  [0x3b, { type: 'float', decode: float, fixed: 4 }],
  [0x7f, { type: 'integer', decode: (buffer, at) => String(buffer.readBigInt64LE(at)), fixed: 8 }],
  [0x6f, { type: 'datetime', decode: datetime }],
  [0x3d, { type: 'datetime', decode: datetime, fixed: 8 }],
  [0x3a, { type: 'datetime', decode: datetime, fixed: 4 }],
  [
    0x28,
    {
      type: 'date',
      decode: (buffer, at) => `"${day(buffer.readUIntLE(at, 3) - DAYS_FROM_YEAR_1)}"`,
    },
  ],
  [
    0x29,
    {
      type: 'time',
      decode: (buffer, at, length, scale) => `"${clock(buffer.readUIntLE(at, length), scale)}"`,
    },
  ],
  [
    0x2a,
    {
      type: 'datetime',
      decode: (buffer, at, length, scale) => `"${moment(buffer, at, length - 3, scale, 0)}"`,
    },
  ],
  [0x2b, { type: 'datetimeoffset', decode: datetimeoffset }],
]);

export const VARIANT = 0x62;

export interface Metadata {
  readonly colName: string;
  readonly flags: number;
  readonly precision?: number;
  readonly scale?: number;
  readonly dataLength?: number;
  readonly type: { readonly id: number; readonly name: string };
}

/** For the values that the driver reads without loss. */
export function driverCell(value: unknown): string {
  if (typeof value === 'string') return textCell(value);
  return Buffer.isBuffer(value) ? binaryCell(value) : String(value);
}

function typeOf({ id, name }: Metadata['type']): ColumnType {
  const exact = EXACT_TYPES.get(id)?.type;
  if (exact) return exact;
  if (name.includes('Int')) return 'integer';
  if (name.startsWith('Bit')) return 'boolean';
  if (name === 'UniqueIdentifier') return 'uuid';
  if (/Binary|Image|UDT/.test(name)) return 'binary';
  return /Char|Text|Xml/.test(name) ? 'string' : 'unknown';
}

export function shownName(name: string): string {
  return name.startsWith(UNNAMED) ? '' : name;
}

function orderingOf({ type, dataLength = 0 }: Metadata): Column['ordering'] {
  // `json` and `vector`, which have no order, arrive as `varchar(max)`.
  if (/Text|Xml|Image|UDT/.test(type.name) || (dataLength > 8000 && /Char/.test(type.name)))
    return 'none';
  return /Char|Variant|Offset/.test(type.name) ? 'loose' : undefined;
}

/** A type that holds each of a column's values, and compares with it as its own does. */
function bindingType({ type, dataLength = 0, scale = 0 }: Metadata): string {
  const { name } = type;
  const kind = typeOf(type);
  if (kind === 'integer') return 'bigint';
  if (kind === 'decimal') return name.includes('Money') ? 'money' : `decimal(38,${scale})`;
  if (kind === 'float') return name === 'Real' || dataLength === 4 ? 'real' : 'float';
  if (kind === 'datetime') return name === 'DateTime2' ? 'datetime2' : 'datetime';
  const length = (most: number): string => `(${dataLength > 8000 ? 'max' : most})`;
  if (kind === 'binary') return `varbinary${length(8000)}`;
  if (kind !== 'string') return kind;
  return name.startsWith('N') ? `nvarchar${length(4000)}` : `varchar${length(8000)}`;
}

/** The type of a variable that gives a column's values back unchanged. A variable cannot have the column's collation, so text is Unicode. */
export function variableType(metadata: Metadata): string | undefined {
  const { type, dataLength, precision, scale } = metadata;
  const { name } = type;
  if (/Char$/.test(name)) return 'nvarchar(max)';
  if (/Binary$/.test(name)) return 'varbinary(max)';
  if (/^(Decimal|Numeric)/.test(name)) return `numeric(${precision},${scale})`;
  if (/^(Time|DateTime2|DateTimeOffset)$/.test(name)) return `${name.toLowerCase()}(${scale})`;
  if (name === 'IntN')
    return { 1: 'tinyint', 2: 'smallint', 4: 'int', 8: 'bigint' }[dataLength ?? 0];
  if (name === 'FloatN' && dataLength === 4) return 'real';
  if (/^(Money|DateTime)N$/.test(name) && dataLength === 4)
    return `small${name.slice(0, -1).toLowerCase()}`;
  return /^(\w*Int|Bit|Real|Float|(Small)?(Money|DateTime)|Date|UniqueIdentifier)N?$/.test(name)
    ? name.replace(/N$/, '').toLowerCase()
    : undefined;
}

export function toColumn(metadata: Metadata): Column {
  const { colName, flags, type } = metadata;
  return {
    name: shownName(colName),
    type: typeOf(type),
    padded: type.name === 'Char' || type.name === 'NChar',
    // Bit 0 says nullable, and bit 15 that the server does not know.
    nullable: (flags & 0x8001) !== 0,
    ordering: orderingOf(metadata),
    bindsAs: colName.startsWith(POSITION) ? bindingType(metadata) : undefined,
  };
}

function typeNameOf({ type, dataLength = 0, precision, scale }: Metadata): string {
  const name = type.name.replace(/N$/, '').toLowerCase();
  if (name === 'decimal' || name === 'numeric') return `${name}(${precision},${scale})`;
  if (name === 'float' && dataLength === 4) return 'real';
  if (!/char|binary/.test(name)) return name;
  return `${name}(${dataLength > 8000 ? 'max' : dataLength / (name.startsWith('n') ? 2 : 1)})`;
}

export function toDescribed(metadata: Metadata): Described {
  return { ...toColumn(metadata), typeName: typeNameOf(metadata) };
}

export type Encoder = (out: Bytes, value: unknown) => void;

const asText: Encoder = (out, value) => out.write(String(value));
const asRead: Encoder = (out, value) =>
  typeof value === 'string' ? out.quote(value) : out.write(driverCell(value));

export function encoderOf({ type }: Metadata): Encoder {
  // These arrive as JSON text, and a bigint as its digits.
  return EXACT_TYPES.has(type.id) || type.id === VARIANT || type.name === 'IntN' ? asText : asRead;
}
