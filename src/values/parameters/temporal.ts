import type { TemporalType } from '../../sql/types.js';
import { Invalid } from './invalid.js';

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
