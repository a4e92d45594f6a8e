import { LRUCache } from 'lru-cache';
import { authorize, type Caller } from './access.js';
import { readCatalog } from './catalog/catalog.js';
import { isPrivate } from './catalog/definitions.js';
import { Projections } from './catalog/projections.js';
import { usesTokens, type Settings } from './config.js';
import { Cancellation, Trace, type Call } from './databases/call.js';
import { readTarget } from './databases/open.js';
import { Database } from './databases/pooled-database.js';
import { GatewayError, placed, toGatewayError } from './errors.js';
import { ExportSink, type Destination } from './exports/export-sink.js';
import type { Claims, Given, Inputs } from './parameters/reader.js';
import { redact } from './parameters/redact.js';
import { planBatch, type BatchPart } from './plan/caller-batch.js';
import type { Exported, Plan } from './plan/plan.js';
import { planCatalog } from './plan/planner.js';
import { RouteTable } from './plan/route-table.js';
import { runPlan } from './plan/run.js';
import { project } from './results/project.js';
import type { Gap } from './results/render.js';
import type { ResultSet, StepResult } from './results/result-set.js';
import { didYouMean } from './text/suggest.js';

const DEFAULT_POOL_SIZE = 10;
const DEFAULT_TIMEOUT_MS = 30_000;
const LEAST_CONNECT_MS = 3000;
/** Callers choose the batches, so their cache is bounded by the steps that it holds. */
const MAX_CACHED_BATCH_STEPS = 2000;

const MAX_EXPORTED_ROW_BYTES = 2 ** 28;

function withoutValues(error: unknown, { values }: Inputs): unknown {
  if (error instanceof GatewayError && error.diagnosis.message)
    error.diagnosis.message = redact(error.diagnosis.message, values);
  return error;
}

/** A folder of queries on a database. */
export class Gateway {
  /** Every plan by name, the private ones too. A reload replaces the map as a whole. */
  plans: ReadonlyMap<string, Plan> = new Map();
  routes = new RouteTable([], '');
  /** The files of the projections that the latest load has read, even if it failed. */
  modules: ReadonlySet<string> = new Set();
  readonly tokensAreOn: boolean;
  private readonly batches = new LRUCache<string, Plan>({
    maxSize: MAX_CACHED_BATCH_STEPS,
    sizeCalculation: (plan) => plan.batch.steps.length,
  });

  private constructor(
    readonly database: Database,
    readonly settings: Settings,
    private readonly timeoutMs: number,
  ) {
    this.tokensAreOn = usesTokens(settings);
  }

  /** Makes no connection and reads no file yet. `create` lets SQLite start a new file. */
  static async open(settings: Settings, create = false): Promise<Gateway> {
    const target = await readTarget(settings.database);
    const poolSize = settings.poolSize ?? target.defaults.poolSize ?? DEFAULT_POOL_SIZE;
    const { poolWaitMs } = settings;
    const pool = { poolSize, poolWaitMs, connectMs: Math.max(poolWaitMs, LEAST_CONNECT_MS) };
    const timeoutMs =
      settings.queryTimeoutMs ?? target.defaults.queryTimeoutMs ?? DEFAULT_TIMEOUT_MS;
    return new Gateway(new Database(target.open(pool, create), pool), settings, timeoutMs);
  }

  /** Reads the folder. If any file is broken it throws, and the plans stay as they were. */
  load(folder = this.settings.queries): void {
    const projections = new Projections(folder);
    this.modules = projections.files;
    const catalog = readCatalog(folder, this.database.dialect, projections);
    this.plans = planCatalog(catalog, this.database, this.settings.columnCase === 'camel');
    this.routes = new RouteTable(this.endpoints, this.settings.apiPrefix);
    this.batches.clear();
  }

  /** What is doubtful in the files that are loaded, each once. */
  get warnings(): string[] {
    return [...new Set([...this.plans.values()].flatMap((plan) => this.warningsOf(plan)))];
  }

  warningsOf(plan: Plan): string[] {
    return [...plan.warnings, ...(this.routes.warnings.get(plan) ?? [])].map(placed);
  }

  /** The plans that callers may run. */
  get endpoints(): Plan[] {
    return [...this.plans.values()].filter(({ name }) => !isPrivate(name));
  }

  endpoint(name: string): Plan | undefined {
    return isPrivate(name)
      ? undefined
      : (this.plans.get(name) ?? this.plans.get(name.normalize('NFC')));
  }

  find(name: string, part?: string): Plan {
    const plan = this.endpoint(name);
    if (plan) return plan;
    const advice = didYouMean(
      name,
      this.endpoints.map((endpoint) => endpoint.name),
    );
    throw new GatewayError('unknown-query', `There is no query ${name.slice(0, 200)}.${advice}`, {
      part,
    });
  }

  batchOf(parts: readonly BatchPart[]): Plan {
    const identity = JSON.stringify(parts);
    let plan = this.batches.get(identity);
    if (!plan) {
      plan = planBatch(
        parts.map((part) => [part, this.find(part.query, part.key)]),
        this.database,
      );
      this.batches.set(identity, plan);
    }
    return plan;
  }

  /** A request's whole way. Resolves to the reply as JSON in UTF-8. */
  async execute(
    plan: Plan,
    given: Given,
    caller: Caller | undefined,
    cancellation = new Cancellation(),
    trace = new Trace(),
  ): Promise<Buffer> {
    authorize(plan, caller, this.tokensAreOn);
    const inputs = plan.read(given, caller?.claims);
    try {
      return await this.run(plan, inputs, caller?.claims ?? {}, cancellation, trace);
    } catch (error) {
      throw withoutValues(error, inputs);
    }
  }

  /** The same for all the rows of a query with `@export`. With no destination, it only checks the request. */
  async export(
    { exported, parameters }: Plan,
    given: Given,
    caller: Caller | undefined,
    cancellation: Cancellation,
    trace: Trace,
    destination?: Destination,
  ): Promise<void> {
    const { plan, maxRows } = exported as Exported;
    authorize(plan, caller, this.tokensAreOn);
    // A grid exports with the parameters of the page that it shows.
    const entries = [...given.entries].filter(
      ([name]) => plan.parameters.find(name) || !parameters.find(name),
    );
    const inputs = plan.read({ ...given, entries }, caller?.claims);
    if (this.database.pool.size < 2) {
      throw new GatewayError(
        'pool-saturated',
        'An export would take the only connection. Raise POOL_SIZE.',
      );
    }
    if (!destination) return;
    const sink = new ExportSink(plan, destination, cancellation, this.settings.exportStallMs);
    const call: Call = {
      values: inputs.values,
      timeoutMs: plan.timeoutMs ?? this.timeoutMs,
      limits: { maxRows, maxResponseBytes: MAX_EXPORTED_ROW_BYTES },
      cancellation,
      trace,
      trial: false,
      sink,
      render: ([result]) => (sink.take(result?.sets[0] as ResultSet), Buffer.alloc(0)),
    };
    await this.database.run(plan.programs.for(inputs), call).catch((error: unknown) => {
      throw withoutValues(error, inputs);
    });
    sink.end();
  }

  /** Runs a plan with sample values, for no caller, and rolls it back. */
  async trial(
    plan: Plan,
    entries: Given['entries'],
    trace = new Trace(),
    claims: Claims = {},
  ): Promise<readonly StepResult[]> {
    let seen: readonly StepResult[] = [];
    const inputs = plan.read({ entries, samples: true }, undefined);
    await this.run(plan, inputs, claims, new Cancellation(), trace, (results) => (seen = results));
    return seen;
  }

  close(): Promise<void> {
    return this.database.close();
  }

  private async run(
    plan: Plan,
    inputs: Inputs,
    claims: Claims,
    cancellation: Cancellation,
    trace: Trace,
    inspect?: (results: readonly StepResult[]) => void,
  ): Promise<Buffer> {
    const { maxRows, maxResponseBytes } = this.settings;
    const { values } = inputs;
    let gaps: Gap[] = [];
    const call: Call = {
      values,
      timeoutMs: plan.timeoutMs ?? this.timeoutMs,
      limits: { maxRows, maxResponseBytes },
      cancellation,
      trace,
      trial: inspect !== undefined,
      render(results) {
        inspect?.(results);
        return plan.render(results, inputs, maxResponseBytes, (gaps = []));
      },
    };
    const reply = await runPlan(plan, inputs, call, this.database);
    if (gaps.length === 0) return reply;
    const timeoutMs = call.timeoutMs - trace.databaseMs;
    return project(reply, gaps, { claims, timeoutMs, maxBytes: maxResponseBytes }).catch(
      (thrown: unknown) => {
        const error = toGatewayError(thrown);
        if (plan.writes) error.outcome = call.trial ? 'rolled-back' : 'committed';
        throw error;
      },
    );
  }
}
