import type { FastifyBaseLogger } from 'fastify';
import { messageOf } from '../../base/errors.js';
import type { Gateway } from '../../engine/gateway.js';

/** Logs the warnings of the start, and from then on what happens outside any request. */
export function logEvents(
  { warnings, fleet, redis, idempotency }: Gateway,
  log: FastifyBaseLogger,
): void {
  for (const warning of warnings) log.warn(warning);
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
