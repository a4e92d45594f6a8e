import type { GatewayError } from '../../../base/errors.js';
import { databaseError, statusFromNumber, type Failure } from '../../failures.js';
import { TOO_LATE } from '../sql/compile.js';

export interface ServerError {
  readonly number: number;
  readonly class: number;
  readonly message: string;
  readonly lineNumber: number;
  readonly procName?: string;
}

const NUMBERS: readonly (readonly [Failure, readonly number[]])[] = [
  ['unique', [2627, 2601]],
  ['not-null', [515]],
  ['value', [8152, 2628, 8115, 220, 232, 241, 242, 244, 245, 248, 8114, 8169, 6522, 1060]],
  ['deadlock', [1205, 3960]],
  ['policy', [33504]],
  ['busy', [1222]],
  ['unavailable', [596, 4060, 4221, 6005, 10928, 10929, 40197, 40501, 40613, 49918, 49919, 49920]],
];

/** A call ended with another `@@trancount` than it began with. */
export const COUNT_MISMATCH = 266;

/** Babelfish gives this number to every error that it has no T-SQL number for. */
const UNMAPPED = 33_557_097;

/** The name in "Cannot roll back T1", which SQL Server and Babelfish word differently. */
export function unknownTransaction({ number, message }: ServerError): string | undefined {
  const match =
    number === 6401
      ? /^Cannot roll back (.{1,32}?)\. |^savepoint "(.{1,32})" does/.exec(message)
      : null;
  return match?.[1] ?? match?.[2];
}

/** The session's login no longer holds, so the server ran nothing of the request, or undid it. */
export function isLoggedOut({ number }: ServerError): boolean {
  return number === 18456 || number === 37396;
}

/** What was prepared is gone, or on Babelfish no longer fits its tables. */
export function isOutdated({ number, message }: ServerError): boolean {
  return number === 8179 || (number === UNMAPPED && message.startsWith('cached plan must not'));
}

export function failureOf(error: ServerError): Failure {
  const { number, class: severity, message } = error;
  if (isLoggedOut(error)) return 'unavailable';
  if (message.startsWith('gateway: ')) return message === TOO_LATE ? 'timeout' : 'broken';
  if (number === 547)
    return /FOREIGN KEY|REFERENCE|violates foreign key/.test(message) ? 'foreign-key' : 'check';
  if (number >= 9400 && number < 9500) return 'value';
  if (number === UNMAPPED) {
    if (/^terminating connection/.test(message)) return 'unavailable';
    return /^(invalid input syntax|value too long)|out of range/.test(message) ? 'value' : 'broken';
  }
  if (number >= 50_000) return 'raised';
  return (
    NUMBERS.find(([, numbers]) => numbers.includes(number))?.[0] ??
    (severity >= 20 ? 'unavailable' : 'broken')
  );
}

export function translate(error: ServerError): GatewayError {
  // These quote a value, cut short or reformatted, where the log's own filter would miss it.
  const quotesValue = error.number === 2628 || error.number === 2627 || error.number === 2601;
  const message = quotesValue
    ? error.message.replace(/ (Truncated value|The duplicate key value).*/s, '')
    : error.message;
  const hint = error.number === 6401 ? ' In a procedure, write "rollback" with no name.' : '';
  return databaseError(failureOf(error), message + hint, statusFromNumber(error.number));
}
