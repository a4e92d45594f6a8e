import { isSpanContextValid, SpanKind, trace, type Span, type Tracer } from '@opentelemetry/api';
import type { FastifyInstance, FastifyRequest } from 'fastify';
import type { RequestStats } from '../../databases/call.js';
import { markFailed, observer, type Tracing } from '../../engine/tracing/spans.js';

const MATCHED = Symbol('what the wildcard matched');
type Matched = FastifyRequest & { [MATCHED]?: string };

const traced = new WeakMap<FastifyRequest, { readonly tracer: Tracer; readonly span: Span }>();

/**
 * Names the request's span. The route is also given as its path, since the real one may hold a
 * value.
 */
function nameRoute(request: FastifyRequest, route: string): void {
  const span = traced.get(request)?.span;
  span
    ?.updateName(`${request.method} ${route}`)
    .setAttributes({ 'http.route': route, 'url.path': route });
}

/** Notes the query or route that a wildcard has matched, for the span and the log. */
export function nameWildcard(request: FastifyRequest, rest: string): void {
  (request as Matched)[MATCHED] = rest;
  if (traced.has(request)) nameRoute(request, routeOf(request) as string);
}

/** The request's route, with `{name}` in place of each value; undefined if it has none. */
export function routeOf(request: FastifyRequest): string | undefined {
  const { url } = request.routeOptions;
  const rest = (request as Matched)[MATCHED];
  return rest === undefined ? url : `${url?.slice(0, -1)}${rest}`;
}

export function observerFor(request: FastifyRequest, query: string): RequestStats['onAttempt'] {
  const own = traced.get(request);
  return own && observer(own.tracer, own.span, query);
}

/** Every request but those of probes and scrapers gets a span, and its id in each line of the log. */
export function traceRequests(app: FastifyInstance, tracing: Tracing): void {
  const { tracer } = tracing;
  app.addHook('onRequest', (request, reply, done) => {
    const {
      method,
      protocol,
      routeOptions: { url },
    } = request;
    if (url && /\/(health|health\/live|metrics)$/.test(url)) return done();
    // A host that traces its own requests has made the server's span.
    const kind = trace.getActiveSpan() ? SpanKind.INTERNAL : SpanKind.SERVER;
    const attributes = { 'http.request.method': method, 'url.scheme': protocol };
    const span = tracer.startSpan(method, { kind, attributes }, tracing.parentIn(request.headers));
    const ids = span.spanContext();
    if (isSpanContextValid(ids))
      reply.log = request.log = request.log.child({ trace_id: ids.traceId, span_id: ids.spanId });
    if (!span.isRecording()) return done();
    traced.set(request, { tracer, span });
    if (url) nameRoute(request, url);
    reply.raw.once('close', () => {
      const { headersSent, writableEnded, statusCode } = reply.raw;
      if (headersSent) span.setAttribute('http.response.status_code', statusCode);
      if (!writableEnded || statusCode >= 500)
        markFailed(span, writableEnded ? String(statusCode) : 'aborted');
      span.end();
    });
    done();
  });
}
