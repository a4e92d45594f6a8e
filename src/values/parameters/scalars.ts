// Checks a single value against its type. A value that passes becomes canonical text, so that no
// digit is lost on its way to the database.
import {
  isJson,
  isNumeric,
  isTemporal,
  takesArray,
  type ScalarType,
  type TemporalType,
  type TextType,
} from '../../sql/types.js';
import { ExactNumber, stringifyJson } from './json.js';
import { checkNumber } from './numbers.js';
import { Invalid } from './parameter.js';

const UUID = /^[\da-f]{8}(-[\da-f]{4}){3}-[\da-f]{12}$/i;
const DURATION = /^P(?!$)(-?\d+[YMWD]){0,4}(T(?!$)(-?\d+[HM]){0,2}(-?\d+(\.\d{1,6})?S)?)?$/;
const LONE_SURROGATE = /\p{Surrogate}/u;

function digitsOf(value: unknown): string | undefined {
  if (value instanceof ExactNumber) return value.text;
  if (typeof value === 'bigint') return String(value);
  return typeof value === 'number' ? String(value) : undefined;
}

/** Checks a value that is not null against its type, and gives its canonical text. */
export function checkScalar(type: ScalarType, value: unknown): string | Invalid {
  const text = typeof value === 'string' ? value : undefined;
  if (isNumeric(type)) {
    if (type.kind === 'integer' && typeof value === 'number' && Math.abs(value) >= 2 ** 53) {
      return new Invalid('has lost digits as a JavaScript number. Pass a bigint or a string.');
    }
    return checkNumber(type, text ?? digitsOf(value) ?? '');
  }
  if (isJson(type)) return stringifyJson(value);
  if (isTemporal(type)) {
    const isInstant = value instanceof Date && type.kind === 'datetimeoffset';
    return checkTemporal(type, (isInstant ? value.toJSON() : text) ?? '');
  }
  switch (type.kind) {
    case 'boolean':
      return checkBoolean(typeof value === 'boolean' ? String(value) : (text ?? digitsOf(value)));
    case 'uuid':
      return UUID.test(text ?? '') ? String(text).toLowerCase() : new Invalid('must be a UUID.');
    case 'binary':
      return checkBinary(value, type.length);
    case 'interval':
      return text && DURATION.test(text)
        ? text
        : new Invalid('must be an ISO 8601 duration such as P1DT2H.');
    case 'undeclared':
      return Array.isArray(value) && takesArray(type) ? checkArray(value) : checkUntyped(value);
    default:
      return checkText(text, type.kind === 'text' ? type : undefined);
  }
}

function checkUntyped(value: unknown): string | Invalid {
  if (typeof value === 'boolean') return String(Number(value));
  return checkText(typeof value === 'string' ? value : digitsOf(value));
}

/**
 * Returns a PostgreSQL array literal, which the database reads as the type that the query casts it
 * to.
 */
function checkArray(items: readonly unknown[]): string | Invalid {
  const texts: string[] = [];
  for (const item of items) {
    const text = item === null ? null : Array.isArray(item) ? checkArray(item) : checkUntyped(item);
    if (text instanceof Invalid) return new Invalid('must be an array of strings or numbers.');
    texts.push(Array.isArray(item) ? String(text) : arrayItem(text));
  }
  return `{${texts.join()}}`;
}

export function arrayItem(text: string | null): string {
  return text === null ? 'NULL' : `"${text.replace(/["\\]/g, '\\$&')}"`;
}

function checkBoolean(text: string | undefined): string | Invalid {
  const word = text?.toLowerCase();
  if (word === 'true' || word === '1') return '1';
  return word === 'false' || word === '0' ? '0' : new Invalid('must be true or false.');
}

function checkText(text: string | undefined, type?: TextType): string | Invalid {
  if (text === undefined) return new Invalid('must be a string.');
  if (LONE_SURROGATE.test(text)) return new Invalid('must be well-formed Unicode.');
  if (type?.length === undefined || text.length <= type.length) return text;
  // The length of an nvarchar counts UTF-16 units, so an emoji takes two.
  const fits = !type.unicode && [...text].length <= type.length;
  return fits ? text : new Invalid(`must be at most ${type.length} characters long.`);
}

function checkBinary(value: unknown, length: number | undefined): string | Invalid {
  const bytes = typeof value === 'string' ? Buffer.from(value, 'base64') : value;
  if (!(bytes instanceof Uint8Array)) return new Invalid('must be base64.');
  const canonical = Buffer.from(bytes).toString('base64');
  // Node skips whatever is not base64, so the text must be what the bytes encode to.
  const given =
    typeof value === 'string' ? value.replaceAll('-', '+').replaceAll('_', '/') : canonical;
  if (given !== canonical && given !== canonical.replace(/==?$/, '')) {
    return new Invalid('must be base64.');
  }
  if (length !== undefined && bytes.length > length) {
    return new Invalid(`must be at most ${length} bytes long.`);
  }
  return canonical;
}

const DATE = String.raw`(?<date>\d{4}-\d\d-\d\d)`;
const TIME = String.raw`(?<minute>(?:[01]\d|2[0-3]):[0-5]\d)(?::(?<second>[0-5]\d)(?:\.(?<fraction>\d{1,20}))?)?`;
const ZONE = String.raw`(?<zone>Z|[+-](?:(?:0\d|1[0-3]):[0-5]\d|14:00))`;

const FORMS = {
  date: [new RegExp(`^${DATE}$`), 'a date such as 1996-07-04'],
  time: [new RegExp(`^${TIME}$`), 'a time such as 13:05:00'],
  datetime: [
    new RegExp(`^${DATE}(?:[T ]${TIME})?$`),
    'a date and time with no zone, such as 1996-07-04T13:05:00',
  ],
  datetimeoffset: [
    new RegExp(`^${DATE}[T ]${TIME}${ZONE}$`, 'i'),
    'a date and time with an offset, such as 1996-07-04T13:05:00+02:00 (in a URL, + is %2B)',
  ],
} as const;

const LEGACY_RANGES = {
  datetime: ['1753-01-01', '9999-12-31'],
  smalldatetime: ['1900-01-01', '2079-06-06'],
} as const;

function isCalendarDate(date: string): boolean {
  const parsed = new Date(`${date}T00:00:00Z`);
  return date >= '0001' && !Number.isNaN(parsed.getTime()) && parsed.toISOString().startsWith(date);
}

export function checkTemporal(type: TemporalType, text: string): string | Invalid {
  if (type.kind !== 'time' && !type.legacy && /^-?infinity$/.test(text)) return text;
  const [pattern, form] = FORMS[type.kind];
  const parts = pattern.exec(text)?.groups;
  if (!parts) return new Invalid(`must be ${form}.`);
  const { date = '', minute = '00:00', second = '00', zone = '' } = parts;
  const fraction = (parts.fraction ?? '').replace(/0+$/, '');
  if (date && !isCalendarDate(date)) return new Invalid('is not a day of the calendar.');
  if (fraction.length > type.scale) {
    return new Invalid(`must have at most ${type.scale} digits after the seconds.`);
  }
  if (type.legacy) {
    const [first, last] = LEGACY_RANGES[type.legacy];
    if (date < first || date > last) return new Invalid(`must be from ${first} to ${last}.`);
    if (type.legacy === 'smalldatetime' && second !== '00') {
      return new Invalid('must be a whole minute.');
    }
    if (/^\d\d[^037]$/.test(fraction)) {
      return new Invalid('would be rounded: the milliseconds of a datetime end in 0, 3 or 7.');
    }
  }
  if (type.kind === 'date') return date;
  const time = `${minute}:${second}${fraction && `.${fraction}`}`;
  return type.kind === 'time' ? time : `${date}T${time}${zone.replace(/z/i, '+00:00')}`;
}
