// Spans by OpenTelemetry's conventions. They hold names from the catalog and counts, and never a
// value, a row or a database's message, which may quote one.
import {
  context,
  propagation,
  SpanKind,
  SpanStatusCode,
  trace,
  type Context,
  type Span,
  type Tracer,
} from '@opentelemetry/api';
import { toGatewayError } from '../../base/errors.js';
import type { RequestStats } from '../../databases/call.js';

export const SCOPE = 'query-gateway';

export interface Tracing {
  readonly tracer: Tracer;
  /** The trace that a request's headers continue. */
  parentIn(headers: object): Context;
}

/** Whatever provider the application has registered, or registers later. With none, it does nothing. */
export const HOSTS_TRACING: Tracing = {
  tracer: trace.getTracer(SCOPE),
  parentIn: (headers) =>
    trace.getActiveSpan() ? context.active() : propagation.extract(context.active(), headers),
};

export function markFailed(span: Span, type: string): void {
  span.setAttribute('error.type', type).setStatus({ code: SpanStatusCode.ERROR });
}

/** Gives `parent` a child for each wait for a connection, and for each trip. */
export function observer(tracer: Tracer, parent: Span, query: string): RequestStats['onAttempt'] {
  if (!parent.isRecording()) return undefined;
  parent.setAttribute('query_gateway.query', query);
  const within = trace.setSpan(context.active(), parent);
  return ({ place, askedAt, startedAt, endedAt, rows, error }) => {
    const where = {
      'db.system.name': place.system,
      'db.namespace': place.name,
      'server.address': place.host,
      'server.port': place.port,
    };
    const wait = tracer.startSpan('pool wait', { startTime: askedAt, attributes: where }, within);
    const attributes = { ...where, 'db.query.summary': query, 'db.response.returned_rows': rows };
    const trip =
      startedAt &&
      tracer.startSpan(query, { kind: SpanKind.CLIENT, startTime: startedAt, attributes }, within);
    // Finding no row is not a failure of the database.
    if (error && error.code !== 'not-found') markFailed(trip || wait, error.code);
    wait.end(startedAt ?? endedAt);
    if (trip) trip.end(endedAt);
  };
}

/** Runs a call of the library inside a span of its own. */
export async function traced<T>(
  query: string,
  work: (onAttempt: RequestStats['onAttempt']) => Promise<T>,
): Promise<T> {
  const { tracer } = HOSTS_TRACING;
  const span = tracer.startSpan(`execute ${query}`);
  try {
    return await work(observer(tracer, span, query));
  } catch (error) {
    markFailed(span, toGatewayError(error).code);
    throw error;
  } finally {
    span.end();
  }
}
