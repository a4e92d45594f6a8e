import { hash } from 'node:crypto';
import type { FastifyInstance, FastifyReply, FastifyRequest } from 'fastify';
import { authorize, needsToken } from '../access.js';
import { Cancellation, Trace } from '../databases/call.js';
import { GatewayError, toGatewayError } from '../errors.js';
import type { Gateway } from '../gateway.js';
import type { Given } from '../parameters/reader.js';
import type { Plan } from '../plan/plan.js';
import { readBatch, readBody } from './body.js';
import type { Metrics } from './metrics.js';
import { authenticator } from './tokens.js';

export const JSON_TYPE = 'application/json; charset=utf-8';

/** Browsers abandon requests all the time, and most reads end sooner than a cancel would, which may cost the connection. */
const LEAVE_GRACE_MS = 100;

/** From whole numbers, which turn into text much faster than fractions do. */
function tenths(ms: number): string {
  const count = Math.round(ms * 10);
  return `${Math.floor(count / 10)}.${count % 10}`;
}

function isFresh(ifNoneMatch: string | undefined, etag: string): boolean {
  return ifNoneMatch !== undefined && (ifNoneMatch.includes(etag) || ifNoneMatch.trim() === '*');
}

/** Sends a read's reply with its ETag, or 304 if the caller has it already. */
function sendRead(request: FastifyRequest, reply: FastifyReply, body: Buffer): FastifyReply {
  const etag = `"${hash('sha1', body, 'base64url')}"`;
  reply.header('etag', etag).header('cache-control', 'private, no-cache');
  if (isFresh(request.headers['if-none-match'], etag)) return reply.code(304).send();
  return reply.header('content-type', JSON_TYPE).send(body);
}

export function registerQueries(app: FastifyInstance, gateway: Gateway, metrics: Metrics): void {
  const authenticate = authenticator(gateway.settings);
  const { tokensAreOn, settings } = gateway;

  async function answer(
    request: FastifyRequest,
    reply: FastifyReply,
    plan: Plan,
    read: () => Given,
  ): Promise<Buffer> {
    const started = performance.now();
    const cancellation = new Cancellation();
    const trace = new Trace();
    let code: string | undefined;
    let leaving: NodeJS.Timeout | undefined;
    // A write runs to its end, so that its outcome does not depend on when the caller left.
    const onClose = (): void => {
      const gone = new GatewayError('client-gone', 'The client disconnected.');
      leaving = setTimeout(() => cancellation.cancel(gone), LEAVE_GRACE_MS);
    };
    if (!plan.writes) reply.raw.on('close', onClose);
    try {
      const caller = needsToken(plan, tokensAreOn)
        ? await authenticate(request.headers.authorization)
        : undefined;
      authorize(plan, caller, tokensAreOn);
      return await gateway.execute(plan, read(), caller, cancellation, trace);
    } catch (error) {
      ({ code } = toGatewayError(error));
      throw error;
    } finally {
      reply.raw.off('close', onClose);
      clearTimeout(leaving);
      const ms = performance.now() - started;
      const timing = `wait;dur=${tenths(trace.waitMs)}, db;dur=${tenths(trace.databaseMs)}, total;dur=${tenths(ms)}`;
      reply.header('server-timing', timing).header('x-request-id', request.id);
      metrics.record({ query: plan.name, ms, trace, code });
      if (settings.slowQueryMs > 0 && ms >= settings.slowQueryMs) {
        request.log.warn(
          { query: plan.name, ms: Math.round(ms), rows: trace.rows, timing },
          'slow query',
        );
      }
    }
  }

  const sendPosted = (reply: FastifyReply, json: Buffer): FastifyReply =>
    reply.header('content-type', JSON_TYPE).header('cache-control', 'no-store').send(json);

  // One route serves every query, since Fastify cannot add routes when a file is added.
  app.route<{ Params: { '*': string }; Querystring: Record<string, unknown> }>({
    method: ['GET', 'HEAD', 'POST', 'PUT', 'PATCH', 'DELETE'],
    url: '/queries/*',
    async handler(request, reply) {
      const plan = gateway.find(request.params['*']);
      const { method } = request;
      if (method === 'POST') {
        return sendPosted(
          reply,
          await answer(request, reply, plan, () => ({ entries: readBody(request) })),
        );
      }
      if (plan.writes || (method !== 'GET' && method !== 'HEAD')) {
        reply.header('allow', plan.writes ? 'POST' : 'GET, HEAD, POST');
        throw new GatewayError(
          'method-not-allowed',
          plan.writes ? `${plan.name} writes, so it takes POST.` : 'Use GET or POST.',
        );
      }
      const read = (): Given => ({ entries: Object.entries(request.query), fromUrl: true });
      return sendRead(request, reply, await answer(request, reply, plan, read));
    },
  });

  app.post('/batch', async (request, reply) => {
    const { parts, entries } = readBatch(readBody(request));
    return sendPosted(
      reply,
      await answer(request, reply, gateway.batchOf(parts), () => ({ entries })),
    );
  });
}
