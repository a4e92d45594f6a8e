import { LRUCache } from 'lru-cache';
import { GatewayError } from '../base/errors.js';
import { usesTokens, type Settings } from '../base/settings.js';
import { readCatalog } from '../catalog/catalog.js';
import { Projections } from '../catalog/projections.js';
import { Cancellation, RequestStats } from '../databases/call.js';
import type { Database } from '../databases/database.js';
import { Api } from '../plan/api.js';
import { planBatch, type BatchPart } from '../plan/caller-batch.js';
import type { Exported, Plan, Surroundings } from '../plan/plan.js';
import type { Given } from '../values/parameters/reader.js';
import type { StepResult } from '../values/results/result-set.js';
import { authorize, type Caller } from './access.js';
import { Cache, fingerprint, type Store } from './cache/cache.js';
import { MemoryStore } from './cache/memory-store.js';
import { RedisStore } from './cache/redis-store.js';
import { ExportSink, type Destination } from './exports/export-sink.js';
import { Fleet } from './fleet/fleet.js';
import type { Opening } from './fleet/targets.js';
import { Idempotency } from './idempotency/idempotency.js';
import { KeyTable } from './idempotency/key-table.js';
import type { RedisLink } from './redis.js';
import type { Extras, Handler, Request } from './request.js';
import { Runner } from './runner.js';
import { contextOf } from './session-context.js';

/** Callers choose the batches, so their cache is bounded by the steps that it holds. */
const MAX_CACHED_BATCH_STEPS = 2000;
const NO_LIMITS = { maxRows: Infinity, maxResponseBytes: 2 ** 30 };

/** A folder of queries on its databases. */
export class Gateway {
  /** What is being served. A reload replaces it. */
  api: Api;
  /** The files of the projections that the latest load has read, even if it failed. */
  modules: ReadonlySet<string> = new Set();
  readonly tokensAreOn: boolean;
  private readonly batches = new LRUCache<string, Plan>({
    maxSize: MAX_CACHED_BATCH_STEPS,
    sizeCalculation: (plan) => plan.batch.steps.length,
  });
  /** Even a public query depends on who asks, if they say. */
  readonly readsEveryToken: boolean;
  readonly idempotency?: Idempotency;
  readonly surroundings: Surroundings;
  private readonly runner: Runner;
  private readonly cache: Cache;
  private readonly handle: Handler;
  private loads = 0;

  private constructor(
    readonly fleet: Fleet,
    readonly settings: Settings,
    store: Store,
    readonly redis?: RedisLink,
  ) {
    const { sessionContext, idempotencyTable, idempotencyHours, maxRows, maxResponseBytes } =
      settings;

    this.tokensAreOn = usesTokens(settings);
    this.readsEveryToken = sessionContext.length > 0 || fleet.tenants !== undefined;
    this.surroundings = {
      databaseOf: (name) => fleet.primary(name),
      context: sessionContext.map(({ name }) => name),
      camel: settings.columnCase === 'camel',
    };
    this.api = new Api(undefined, this.surroundings, settings);
    this.runner = new Runner(fleet, { maxRows, maxResponseBytes });
    this.cache = new Cache(store);
    if (idempotencyTable) {
      const table = new KeyTable(idempotencyTable, this.surroundings);
      this.idempotency = new Idempotency(
        table,
        idempotencyHours * 3_600_000,
        new Runner(fleet, NO_LIMITS).run,
      );
    }
    this.handle = this.cache.wrap(this.idempotency?.wrap(this.runner.run) ?? this.runner.run);
  }

  /** Makes no connection and reads no query yet. */
  static async open(settings: Settings, opening: Opening = {}): Promise<Gateway> {
    const { redisUrl, redisPrefix, cacheMaxBytes } = settings;
    const fleet = await Fleet.open(settings, opening);
    if (!redisUrl) return new Gateway(fleet, settings, new MemoryStore(cacheMaxBytes));
    const redis = new (await import('./redis.js')).RedisLink(redisUrl, redisPrefix);
    return new Gateway(fleet, settings, new RedisStore(redis, cacheMaxBytes), redis);
  }

  /** The main one. */
  get database(): Database {
    return this.fleet.main;
  }

  /** Reads the folder. If any file is broken it throws, and the plans stay as they were. */
  load(folder = this.settings.queries): void {
    const projections = new Projections(folder);
    this.modules = projections.files;
    const catalog = readCatalog(folder, this.fleet.dialects, projections);
    this.api = new Api(catalog, this.surroundings, this.settings);
    this.batches.clear();
    this.cache.reload(
      this.redis ? fingerprint(catalog, this.modules, this.settings) : String(++this.loads),
    );
  }

  /** What is doubtful in the files that are loaded, each once. */
  get warnings(): string[] {
    return [...this.fleet.warnings, ...this.api.warnings];
  }

  batchOf(parts: readonly BatchPart[]): Plan {
    const identity = JSON.stringify(parts);
    let plan = this.batches.get(identity);
    if (!plan) {
      plan = planBatch(
        parts.map((part) => [part, this.api.find(part.query, part.key)]),
        this.surroundings,
      );
      this.batches.set(identity, plan);
    }
    return plan;
  }

  /** A request's whole way: access, parameters, cache, idempotency key, databases. Resolves to the reply as JSON in UTF-8. */
  async execute(
    plan: Plan,
    given: Given,
    caller: Caller | undefined,
    extras: Extras = {},
  ): Promise<Buffer> {
    return this.handle(this.accept(plan, given, caller, extras));
  }

  /** The same for all the rows of a query with `@export`. With no destination, it only checks the request. */
  async export(
    { exported, parameters }: Plan,
    given: Given,
    caller: Caller | undefined,
    extras: Extras,
    destination?: Destination,
  ): Promise<void> {
    const { plan, maxRows } = exported as Exported;
    // A grid exports with the parameters of the page that it shows.
    const entries = [...given.entries].filter(
      ([name]) => plan.parameters.find(name) || !parameters.find(name),
    );
    const request = this.accept(plan, { ...given, entries }, caller, extras);
    if (this.fleet.primary(plan.legs[0]?.name, request.tenant).pool.size < 2) {
      throw new GatewayError(
        'pool-saturated',
        'An export would take the only connection. Raise POOL_SIZE.',
      );
    }
    if (!destination) return;
    const sink = new ExportSink(
      plan,
      destination,
      request.cancellation,
      this.settings.exportStallMs,
    );
    await this.runner.stream(request, sink, maxRows);
    sink.end();
  }

  /** Runs a plan with sample values, for no caller, and rolls it back. */
  async trial(
    plan: Plan,
    entries: Given['entries'],
    {
      stats = new RequestStats(),
      claims = {},
      tenant,
    }: Partial<Pick<Request, 'stats' | 'claims' | 'tenant'>> = {},
  ): Promise<readonly StepResult[]> {
    let seen: readonly StepResult[] = [];
    const given = { entries, samples: true };
    await this.runner.run({
      plan,
      given,
      inputs: plan.read(given, undefined),
      claims,
      tenant,
      context: [],
      cancellation: new Cancellation(),
      stats,
      inspect: (results) => (seen = results),
    });
    return seen;
  }

  async close(): Promise<void> {
    await this.idempotency?.close();
    this.redis?.close();
    await this.fleet.close();
  }

  private accept(plan: Plan, given: Given, caller: Caller | undefined, extras: Extras): Request {
    authorize(plan, caller, this.tokensAreOn);
    const claims = caller?.claims ?? {};
    return {
      plan,
      given,
      claims,
      tenant: caller && this.fleet.tenants?.of(claims),
      context: contextOf(this.settings.sessionContext, claims),
      inputs: plan.read(given, caller?.claims),
      cancellation: extras.cancellation ?? new Cancellation(),
      stats: extras.stats ?? new RequestStats(),
      idempotencyKey: extras.idempotencyKey,
    };
  }
}
