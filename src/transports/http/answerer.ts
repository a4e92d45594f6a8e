import type { FastifyReply, FastifyRequest } from 'fastify';
import { GatewayError, toGatewayError } from '../../base/errors.js';
import { Cancellation, RequestStats } from '../../databases/call.js';
import { authorize, needsToken, type Caller } from '../../engine/access.js';
import type { Format } from '../../engine/exports/formats.js';
import type { Gateway } from '../../engine/gateway.js';
import type { Callers } from '../../engine/identity/callers.js';
import type { Metrics } from '../../engine/metrics.js';
import type { Extras } from '../../engine/request.js';
import type { Plan } from '../../plan/plan.js';
import type { Given } from '../../values/parameters/reader.js';
import { acceptedFormat, sendExport } from './exports.js';
import { sendJson } from './json-reply.js';
import { observerFor } from './tracing.js';

/** Browsers abandon requests all the time, and most reads end sooner than a cancel would, which may cost the connection. */
const LEAVE_GRACE_MS = 100;

/** From whole numbers, which turn into text much faster than fractions do. */
function tenths(ms: number): string {
  const count = Math.round(ms * 10);
  return `${Math.floor(count / 10)}.${count % 10}`;
}

/** A request for a query, from whichever route. */
export interface Asking {
  readonly plan: Plan;
  /** Called only once the caller is known to be allowed. */
  readonly read: () => Given;
  readonly status?: number;
  /** The export that its path names. */
  readonly format?: Format;
}

/** What all routes to a query share: access, cancellation, metrics and the forms of the reply. */
export class Answerer {
  constructor(
    private readonly gateway: Gateway,
    private readonly metrics: Metrics,
    readonly callers: Callers,
  ) {}

  async answer(
    request: FastifyRequest,
    reply: FastifyReply,
    asking: Asking,
  ): Promise<FastifyReply> {
    const { gateway } = this;
    const { compression } = gateway.settings;
    const { plan, read, status = 200 } = asking;
    const format = asking.format ?? (plan.exported && acceptedFormat(request, reply));
    if (format) {
      return sendExport(request, reply, { name: plan.name, format, compression }, (destination) =>
        this.watch(request, reply, plan, true, (caller, extras) =>
          gateway.export(plan, read(), caller, extras, destination),
        ),
      );
    }
    let stats: RequestStats | undefined;
    const json = await this.watch(request, reply, plan, false, (caller, extras) => {
      ({ stats } = extras);
      return gateway.execute(plan, read(), caller, extras);
    });
    const isKept = stats?.cache === 'hit';
    return sendJson(request, reply.code(status), json, { compression, isKept });
  }

  /** Runs the work for the request's caller, and has it cancelled, timed, counted and traced. */
  async watch<T>(
    request: FastifyRequest,
    reply: FastifyReply,
    plan: Plan,
    isExport: boolean,
    work: (caller: Caller | undefined, extras: Extras) => Promise<T>,
  ): Promise<T> {
    const { tokensAreOn, readsEveryToken, idempotency, settings } = this.gateway;
    const started = performance.now();
    const cancellation = new Cancellation();
    const stats = new RequestStats();
    stats.onAttempt = observerFor(request, plan.name);
    let code: string | undefined;
    let leaving: NodeJS.Timeout | undefined;
    // A write runs to its end, so that its outcome does not depend on when the caller left.
    const onClose = (): void => {
      const gone = new GatewayError('client-gone', 'The client disconnected.');
      leaving = setTimeout(() => cancellation.cancel(gone), LEAVE_GRACE_MS);
    };
    if (!plan.writes) reply.raw.on('close', onClose);
    try {
      const idempotencyKey = request.headers['idempotency-key'] as string | undefined;
      // A key belongs to its caller.
      const mayMatter =
        readsEveryToken || (idempotency && plan.writes && idempotencyKey !== undefined);
      const caller =
        mayMatter || needsToken(plan, tokensAreOn)
          ? await this.callers.identify(request.headers.authorization)
          : undefined;
      authorize(plan, caller, tokensAreOn);
      return await work(caller, { cancellation, stats, idempotencyKey });
    } catch (error) {
      ({ code } = toGatewayError(error));
      throw error;
    } finally {
      reply.raw.off('close', onClose);
      clearTimeout(leaving);
      const ms = performance.now() - started;
      const timing = `wait;dur=${tenths(stats.waitMs)}, db;dur=${tenths(stats.databaseMs)}, total;dur=${tenths(ms)}`;
      reply.header('server-timing', timing).header('x-request-id', request.id);
      if (stats.cache) reply.header('cache-status', `query-gateway; ${stats.cache}`);
      if (stats.isReplayed) reply.header('idempotent-replayed', 'true');
      this.metrics.record({ query: plan.name, ms, stats, code });
      if (settings.slowQueryMs > 0 && ms >= settings.slowQueryMs && !isExport) {
        request.log.warn(
          { query: plan.name, ms: Math.round(ms), rows: stats.rows, timing },
          'slow query',
        );
      }
    }
  }
}
