import { GatewayError, toGatewayError } from '../../base/errors.js';
import type { Database } from '../../databases/database.js';
import type { Occupancy } from '../../databases/pool.js';
import type { RedisLink } from '../redis.js';
import type { Fleet } from './fleet.js';

export interface Health {
  /** Set if the main database is down. If only another one is, the gateway is still ready. */
  readonly outage?: GatewayError;
  readonly report: object;
}

interface State {
  readonly status: 'ok' | 'degraded' | 'unavailable';
  readonly pool?: Occupancy;
  readonly standby?: true;
}

function poolOf({ size, inUse, waiting }: Occupancy): Occupancy {
  return { size, inUse, waiting };
}

const upOrDown = (isUp: boolean): State => ({ status: isUp ? 'ok' : 'unavailable' });

async function check(database: Database): Promise<{ state: State; outage?: GatewayError }> {
  const found = await database.ping().catch(toGatewayError);
  const pool = poolOf(database.pool);
  if (found instanceof GatewayError)
    return { state: { status: 'unavailable', pool }, outage: found };
  const status = found.isDegraded ? 'degraded' : 'ok';
  return { state: { status, pool, standby: found.isStandby || undefined } };
}

/** Asks Redis, and every database but the tenants', which would all have to be opened. */
export async function checkHealth(
  { main, replica, named, tenants }: Fleet,
  link?: RedisLink,
): Promise<Health> {
  const [{ state, outage }, replicaState, others, redis] = await Promise.all([
    check(main),
    replica?.probe().then((isUp) => ({ ...upOrDown(isUp), pool: poolOf(replica.database.pool) })),
    Promise.all([...named].map(async ([name, each]) => [name, (await check(each)).state] as const)),
    link?.isUp().then(upOrDown),
  ]);
  const rest = [replicaState, redis, ...others.map(([, each]) => each)];
  const isWhole = rest.every((each) => !each || each.status === 'ok');
  const report = {
    ...state,
    ...(outage || isWhole ? {} : { status: 'degraded' }),
    replica: replicaState,
    databases: others.length > 0 ? Object.fromEntries(others) : undefined,
    tenants: tenants && {
      count: tenants.names.length,
      connections: tenants.connections.count,
      pool: poolOf(tenants.connections.gate),
    },
    redis,
  };
  return { outage, report };
}
