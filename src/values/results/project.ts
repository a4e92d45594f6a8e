// Runs a reply's projections, once the database is done with the request.
import { randomUUID } from 'node:crypto';
import { GatewayError, messageOf, PROBLEMS } from '../../base/errors.js';
import { plainDecimal } from '../parameters/numbers.js';
import { responseTooLarge, type Gap } from './render.js';
import type { Projection } from './view.js';

export interface Projecting {
  readonly claims: object;
  readonly timeoutMs: number;
  readonly maxBytes: number;
}

function failure({ file }: Projection, deed: string, cause?: unknown): GatewayError {
  const message = cause === undefined ? `${file} ${deed}.` : `${file}: ${messageOf(cause)}`;
  return new GatewayError('internal-error', `The projection ${file} ${deed}.`, {
    cause,
    diagnosis: { message, file },
  });
}

/** Each request gets an error of its own, since its outcome is written into it. */
function asThrown(thrown: unknown, projection: Projection): GatewayError {
  if (!(thrown instanceof GatewayError)) {
    return failure(projection, 'failed. The log has the cause', thrown ?? 'It threw nothing.');
  }
  const { code, message, status, errors } = thrown;
  return Object.hasOwn(PROBLEMS, code) && Number.isInteger(status) && status >= 400 && status < 600
    ? new GatewayError(code, message, { status, errors })
    : failure(projection, 'threw a GatewayError with no error status or an unknown code');
}

async function inTime(work: unknown, { file }: Projection, timeoutMs: number): Promise<unknown> {
  if (typeof (work as PromiseLike<unknown> | undefined)?.then !== 'function') return work;
  let timer: NodeJS.Timeout | undefined;
  const late = new Promise((_, reject) => {
    const message = `The projection ${file} did not answer in time.`;
    timer = setTimeout(() => reject(new GatewayError('timeout', message)), timeoutMs);
  });
  return Promise.race([work, late]).finally(() => clearTimeout(timer));
}

/** The library's callers may give claims that cannot be cloned. */
function copyOf(claims: object): object {
  try {
    return structuredClone(claims);
  } catch {
    return claims;
  }
}

async function fill(
  reply: Buffer,
  { start, end, inner }: Pick<Gap, 'start' | 'end' | 'inner'>,
  context: Projecting,
  deadline: number,
): Promise<string> {
  let json = '';
  let at = start;
  for (const gap of inner) {
    const { projection } = gap;
    const parts = parseKeepingDigits(await fill(reply, gap, context, deadline));
    // The token's next request has the same claims, so the projection gets a copy.
    const given = { params: parseKeepingDigits(gap.params), claims: copyOf(context.claims) };
    let made: string | undefined;
    try {
      const work = projection.run.call(undefined, parts, given);
      made = stringifyKeepingDigits(await inTime(work, projection, deadline - performance.now()));
    } catch (thrown) {
      throw asThrown(thrown, projection);
    }
    if (made === undefined)
      throw failure(projection, 'returned nothing. For no reply, return null');
    json += reply.toString('utf8', at, gap.start) + made;
    at = gap.end;
  }
  return json + reply.toString('utf8', at, end);
}

/** The reply with each gap's input replaced by what its projection makes of it. */
export async function project(
  reply: Buffer,
  gaps: readonly Gap[],
  context: Projecting,
): Promise<Buffer> {
  const whole = { start: 0, end: reply.length, inner: gaps };
  const made = Buffer.from(
    await fill(reply, whole, context, performance.now() + context.timeoutMs),
  );
  if (made.length > context.maxBytes) throw responseTooLarge(context.maxBytes);
  return made;
}

// JSON to JavaScript values and back, for projections, with no digit lost on the way.

/** Stands before the digits of a number while it is a string. No data can hold it. */
const MARK = randomUUID();
/** Any number with fewer digits is a double's shortest form. */
const MAY_LOSE = /\d[\d.]{15}|\d[eE][+-]?\d{3}/;
const STRING_OR_NUMBER = /"[^"\\]*(?:\\.[^"\\]*)*"|-?\d[\d.eE+-]*/g;
const MARKED = new RegExp(`"${MARK}([^"]*)"`, 'g');

/** A number that a double cannot hold. As text it has every digit, and in arithmetic it is rounded. */
class LongNumber {
  constructor(readonly digits: string) {}

  toString(): string {
    return this.digits;
  }

  valueOf(): number {
    return Number(this.digits);
  }

  toJSON(): string {
    return this.digits;
  }
}

function fitsDouble(text: string): boolean {
  if (!MAY_LOSE.test(text)) return true;
  const plain = plainDecimal(text);
  return plain !== undefined && plain === plainDecimal(String(Number(text)));
}

export function parseKeepingDigits(json: string): unknown {
  if (!MAY_LOSE.test(json)) return JSON.parse(json);
  const marked = json.replace(STRING_OR_NUMBER, (token) =>
    token.startsWith('"') || fitsDouble(token) ? token : `"${MARK}${token}"`,
  );
  // Equal numbers are one object, so that `===` and a `Map` find them equal.
  const seen = new Map<string, LongNumber>();
  return JSON.parse(marked, (_key, value: unknown) => {
    if (typeof value !== 'string' || !value.startsWith(MARK)) return value;
    if (!seen.has(value)) seen.set(value, new LongNumber(value.slice(MARK.length)));
    return seen.get(value);
  });
}

/** A `bigint` is a number too. `undefined` for a value that JSON has no form of. */
export function stringifyKeepingDigits(root: unknown): string | undefined {
  let isMarked = false;
  const json = JSON.stringify(root, function (this: Record<string, unknown>, key, value: unknown) {
    const own = this[key];
    if (typeof own !== 'bigint' && !(own instanceof LongNumber)) return value;
    isMarked = true;
    return `${MARK}${String(own)}`;
  }) as string | undefined;
  return isMarked ? json?.replace(MARKED, '$1') : json;
}
