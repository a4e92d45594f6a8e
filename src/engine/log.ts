// What the engine writes to the log.
import type { BaseLogger } from 'pino';
import { messageOf, PROBLEMS, type GatewayError } from '../base/errors.js';
import type { Gateway } from './gateway.js';

/** The part of pino's logger that the engine uses. Fastify's logger fits it too. */
export type Log = Pick<BaseLogger, 'info' | 'warn' | 'error'>;

export function logFailure(log: Log, error: GatewayError, lead = ''): void {
  const { status, code, part, outcome, diagnosis, cause } = error;
  const { message: database, file, line } = diagnosis;
  const entry = { code, part, outcome, file, line, database, err: cause };
  if (status >= 500) log.error(entry, lead + error.message);
  // The message of a 4xx may hold what the caller sent, so the log gets its title.
  else log.info(entry, lead + (code === 'client-gone' ? error.message : PROBLEMS[code][1]));
}

/** Logs an error reply, unless it is a caller's mistake about which the log has nothing to add. */
export function logProblem(log: Log, error: GatewayError): void {
  if (error.status >= 500 || error.diagnosis.message) logFailure(log, error);
}

export function logSlowQuery(
  log: Log,
  query: string,
  ms: number,
  rows: number,
  timing: string,
): void {
  log.warn({ query, ms: Math.round(ms), rows, timing }, 'slow query');
}

/** Logs the warnings of the start, and from then on what happens outside any request. */
export function logEvents(
  { warnings, access, fleet, redis, idempotency }: Gateway,
  log: Log,
): void {
  for (const warning of [...warnings, ...access.callers.warnings]) log.warn(warning);
  access.callers.onDoubtfulSplit = (warning) => log.warn(warning);
  const { tenants } = fleet;
  if (tenants) {
    tenants.onReload = (error) =>
      error
        ? log.error(`${messageOf(error)}\nThe tenants that last loaded are still being served.`)
        : log.info(`Reloaded ${tenants.names.length} tenants.`);
  }
  if (redis) {
    redis.onChange = (error) =>
      error
        ? log.warn({ redis: messageOf(error) }, 'Redis is down, so nothing is cached.')
        : log.info('Redis is back.');
  }
  if (idempotency) {
    idempotency.onTrouble = ({ code, diagnosis }) =>
      log.warn(
        { code, database: diagnosis.message },
        'IDEMPOTENCY_TABLE could not be updated after a write.',
      );
  }
}
