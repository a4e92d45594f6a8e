import { toGatewayError, type GatewayError } from '../../base/errors.js';
import type { Database } from '../../databases/database.js';
import type { Gate } from '../../databases/pool.js';
import type { Fleet } from './fleet.js';

export interface Health {
  /** Set if the main database is down. If only another one is, the gateway is still ready. */
  readonly outage?: GatewayError;
  readonly report: object;
}

function poolOf({ size, inUse, waiting }: Gate): object {
  return { size, inUse, waiting };
}

const stateOf = (isUp: boolean, { pool }: Database): { status: string; pool: object } => ({
  status: isUp ? 'ok' : 'unavailable',
  pool: poolOf(pool),
});

/** Asks every database but the tenants', which would all have to be opened. */
export async function checkHealth({ main, replica, named, tenants }: Fleet): Promise<Health> {
  const outageOf = (database: Database): Promise<GatewayError | undefined> =>
    database.ping().then(() => undefined, toGatewayError);
  const [outage, isReplicaUp = true, others] = await Promise.all([
    outageOf(main),
    replica?.probe(),
    Promise.all(
      [...named].map(
        async ([name, each]) => [name, stateOf(!(await outageOf(each)), each)] as const,
      ),
    ),
  ]);
  const isWhole = isReplicaUp && others.every(([, { status }]) => status === 'ok');
  const report = {
    ...stateOf(!outage, main),
    ...(outage || isWhole ? {} : { status: 'degraded' }),
    replica: replica && stateOf(isReplicaUp, replica.database),
    databases: others.length > 0 ? Object.fromEntries(others) : undefined,
    tenants: tenants && {
      count: tenants.names.length,
      connections: tenants.connections.count,
      pool: poolOf(tenants.connections.gate),
    },
  };
  return { outage, report };
}
