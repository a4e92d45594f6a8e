// Turns SQLite's values into JSON cells, according to the declared types of their columns.
import { plainDecimal } from '../../../values/parameters/numbers.js';
import type { Bytes } from '../../../values/results/bytes.js';
import { binaryCell, floatCell, textCell, trimFraction } from '../../../values/results/cells.js';
import { isJsonText } from '../../../values/results/overrides.js';
import { columnKind, type Column, type ColumnType } from '../../../values/results/result-set.js';

export type Stored = string | number | bigint | Buffer | null;
export type Encoder = (out: Bytes, value: Stored) => void;

const MOMENT = /^(\d{4}-\d\d-\d\d)(?:[T ](\d\d:\d\d)(:\d\d(?:\.\d+)?)? ?(Z|[+-]\d\d:\d\d)?)?$/;

/** SQLite's own affinity rules, for the type names that no other database has. */
function byAffinity(declared: string): ColumnType {
  if (/^(decimal|numeric|money)/i.test(declared)) return 'decimal';
  if (/int/i.test(declared)) return 'integer';
  if (/char|clob|text/i.test(declared)) return 'string';
  return /real|floa|doub/i.test(declared) ? 'float' : 'unknown';
}

export function toColumn(name: string, declared: string | null): Column {
  const kind = declared
    ? (columnKind(declared) ?? { type: byAffinity(declared) })
    : { type: 'unknown' as const };
  const isNumber = /^(integer|decimal|float|boolean)$/.test(kind.type);
  return { name, ...kind, ordering: isNumber ? undefined : 'loose' };
}

/**
 * Marks a column whose name is its own SQL, such as `a.x + 1`, so that its dot makes no inner
 * object. Such a name appears in the statement without quotes.
 */
export function withFlatName(column: Column, sql: string): Column {
  const { name } = column;
  const isQuoted = (): boolean =>
    ['""', '[]', '``', "''"].some(([open, close]) => sql.includes(`${open}${name}${close}`));
  return name.includes('.') && sql.includes(name) && !isQuoted()
    ? { ...column, flat: true }
    : column;
}

/**
 * Any column can hold any kind of value. One that does not fit the declared type is shown as it is
 * stored.
 */
const asStored: Encoder = (out, value) => {
  if (typeof value === 'string') out.quote(value);
  else if (typeof value === 'number') out.write(floatCell(value));
  else out.write(value === null || typeof value === 'bigint' ? String(value) : binaryCell(value));
};

function fromText(encode: (text: string) => string | undefined): Encoder {
  return (out, value) => {
    const json = typeof value === 'string' ? encode(value) : undefined;
    return json === undefined ? asStored(out, value) : out.write(json);
  };
}

function moment(text: string, isDate: boolean): string | undefined {
  const isFinal = !isDate && text.length === 19 && text[10] === 'T';
  const match = isFinal ? null : MOMENT.exec(text);
  if (!match) return undefined;
  const time = `${match[2] ?? '00:00'}${trimFraction(match[3] ?? ':00')}${match[4] ?? ''}`;
  return isDate && time === '00:00:00' ? `"${match[1]}"` : `"${match[1]}T${time}"`;
}

function clock(text: string): string {
  return /^\d\d:\d\d$/.test(text) ? `${text}:00` : trimFraction(text);
}

/**
 * Formats a date or time so that text order is time order. A value without an offset counts as UTC.
 */
export function asCompared(value: unknown, kind: unknown): unknown {
  if (typeof value !== 'string') return value;
  if (kind === 'time') return clock(value);
  const shown = moment(value, kind === 'date')?.slice(1, -1) ?? value;
  const [, minute, seconds, offset] = /^(.{16})(:[\d.]+)(Z|[+-]\d\d:\d\d)$/.exec(shown) ?? [];
  if (!offset || (kind !== 'datetimeoffset' && offset !== 'Z')) return shown;
  const utc = new Date(`${minute}${offset}`).toJSON();
  return `${utc ? utc.slice(0, 16) : minute}${seconds}`;
}

const ENCODERS: Partial<Record<ColumnType, Encoder>> = {
  boolean: (out, value) =>
    typeof value === 'bigint' ? out.write(String(value !== 0n)) : asStored(out, value),
  decimal: fromText(plainDecimal),
  date: fromText((text) => moment(text, true)),
  datetime: fromText((text) => moment(text, false)),
  datetimeoffset: fromText((text) => moment(text, false)),
  time: fromText((text) => textCell(clock(text))),
  uuid: fromText((text) => textCell(text.toLowerCase())),
  json: fromText((text) => (isJsonText(text) ? text : undefined)),
};

export function encoderOf({ type }: Column): Encoder {
  return ENCODERS[type] ?? asStored;
}
