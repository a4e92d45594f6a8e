// The Prometheus metrics. Requests are counted as the pipeline finishes them.
import { collectDefaultMetrics, Counter, Gauge, Histogram, Registry } from 'prom-client';
import type { Occupancy } from '../databases/pool.js';
import type { Fleet } from './fleet/fleet.js';
import type { Gateway } from './gateway.js';
import type { Finished } from './pipeline.js';

const SECONDS = [0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 30];

export class Metrics {
  readonly registry = new Registry();
  private readonly uncounted: Finished[] = [];
  private readonly requests = this.counter('requests_total', 'Requests for a query.', ['query']);
  private readonly errors = this.counter('errors_total', 'Requests that failed, by error code.', [
    'query',
    'code',
  ]);
  private readonly rows = this.counter('rows_total', 'Rows read from the database.', ['query']);
  private readonly duration = this.histogram('request_duration_seconds', 'Time to answer.', [
    'query',
  ]);
  private readonly waits = this.histogram('pool_wait_seconds', 'Time to get a connection.', []);
  private readonly lookups = this.counter('cache_total', 'Requests for a cached query.', [
    'query',
    'result',
  ]);

  constructor({ fleet, pipeline }: Gateway) {
    pipeline.listeners.push((finished) => this.record(finished));
    const { main, replica, tenants } = fleet;
    const { pool } = main;
    this.otherPools(fleet);
    if (replica)
      this.gauge('replica_up', 'Whether reads go to the replica.', () => Number(replica.isUp));
    if (tenants)
      this.gauge(
        'tenant_connections',
        'Open connections of all tenants.',
        () => tenants.connections.count,
      );
    this.gauge('pool_size', 'The most connections that requests may use.', () => pool.size);
    this.gauge('pool_in_use', 'Connections that requests hold.', () => pool.inUse);
    this.gauge('pool_waiting', 'Requests that wait for a connection.', () => pool.waiting);
  }

  /** Adds Node's own metrics. They cannot be stopped again, so the plugin leaves them to its host. */
  watchProcess(droppedLogLines: () => number): void {
    const counter: Counter = new Counter({
      name: 'query_gateway_log_lines_dropped_total',
      help: 'Log lines that were dropped because the log could not be written.',
      registers: [this.registry],
      collect: () => (counter.reset(), counter.inc(droppedLogLines())),
    });
    collectDefaultMetrics({ register: this.registry, eventLoopMonitoringPrecision: 100 });
  }

  text(): Promise<string> {
    this.countAll();
    return this.registry.metrics();
  }

  /** Requests are counted a few hundred at a time, which takes far less CPU than one by one. */
  private record(finished: Finished): void {
    if (this.uncounted.push(finished) >= 256) this.countAll();
  }

  private countAll(): void {
    const byQuery = new Map<string, Finished[]>();
    for (const finished of this.uncounted.splice(0)) {
      const others = byQuery.get(finished.query);
      if (others) others.push(finished);
      else byQuery.set(finished.query, [finished]);
    }
    for (const [query, all] of byQuery) this.count(query, all);
  }

  private count(query: string, all: readonly Finished[]): void {
    const labels = { query };
    let [rows, hits, misses] = [0, 0, 0];
    for (const { ms, stats, code } of all) {
      rows += stats.rows;
      if (stats.cache === 'hit') hits++;
      else if (stats.cache) misses++;
      this.duration.observe(labels, ms / 1000);
      if (stats.waitMs > 0) this.waits.observe(stats.waitMs / 1000);
      if (code) this.errors.inc({ query, code });
    }
    this.requests.inc(labels, all.length);
    this.rows.inc(labels, rows);
    if (hits > 0) this.lookups.inc({ query, result: 'hit' }, hits);
    if (misses > 0) this.lookups.inc({ query, result: 'miss' }, misses);
  }

  /** The pools other than the main one. All tenants count as one, to keep the series few. */
  private otherPools({ named, replica, tenants }: Fleet): void {
    const pools = (): (readonly [string, Occupancy | undefined])[] => [
      ...[...named].map(([name, { pool }]) => [name, pool] as const),
      ['(replica)', replica?.database.pool],
      ['(tenants)', tenants?.connections.gate],
    ];
    for (const [name, member] of [
      ['size', 'size'],
      ['in_use', 'inUse'],
      ['waiting', 'waiting'],
    ] as const) {
      const gauge: Gauge = new Gauge({
        name: `query_gateway_database_pool_${name}`,
        help: `As pool_${name}, for each further database.`,
        labelNames: ['database'],
        registers: [this.registry],
        collect() {
          for (const [database, pool] of pools()) if (pool) gauge.set({ database }, pool[member]);
        },
      });
    }
  }

  private counter(name: string, help: string, labelNames: string[]): Counter {
    return new Counter({
      name: `query_gateway_${name}`,
      help,
      labelNames,
      registers: [this.registry],
    });
  }

  private histogram(name: string, help: string, labelNames: string[]): Histogram {
    return new Histogram({
      name: `query_gateway_${name}`,
      help,
      labelNames,
      buckets: SECONDS,
      registers: [this.registry],
    });
  }

  private gauge(name: string, help: string, read: () => number): void {
    const gauge: Gauge = new Gauge({
      name: `query_gateway_${name}`,
      help,
      registers: [this.registry],
      collect: () => gauge.set(read()),
    });
  }
}
