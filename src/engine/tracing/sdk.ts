// The gateway's own provider, for `serve`. This file is loaded only when tracing is on.
// scripts/bundle.js puts the SDK into its output, and names the imports that stay outside.
import { defaultTextMapGetter, ROOT_CONTEXT } from '@opentelemetry/api';
import { setGlobalErrorHandler, W3CTraceContextPropagator } from '@opentelemetry/core';
import {
  defaultResource,
  detectResources,
  envDetector,
  resourceFromAttributes,
} from '@opentelemetry/resources';
import { BasicTracerProvider, BatchSpanProcessor } from '@opentelemetry/sdk-trace-base';
import type { Logger } from 'pino';
import { messageOf } from '../../base/errors.js';
import { SCOPE, type Tracing } from './spans.js';

/** The default time limit for sending spans. A collector that is down delays shutdown this long. */
const EXPORT_MS = 3000;
const COMPLAINT_MS = 60_000;

export interface OwnTracing extends Tracing {
  /** Sends the spans that are left. */
  close(): Promise<void>;
}

export async function startSdk(asJson: boolean, log: Logger): Promise<OwnTracing> {
  const { OTLPTraceExporter } = await (asJson
    ? import('@opentelemetry/exporter-trace-otlp-http')
    : import('@opentelemetry/exporter-trace-otlp-proto'));
  const { OTEL_EXPORTER_OTLP_TIMEOUT, OTEL_EXPORTER_OTLP_TRACES_TIMEOUT } = process.env;
  const timeoutMillis =
    (OTEL_EXPORTER_OTLP_TIMEOUT ?? OTEL_EXPORTER_OTLP_TRACES_TIMEOUT) ? undefined : EXPORT_MS;
  const provider = new BasicTracerProvider({
    resource: defaultResource()
      .merge(resourceFromAttributes({ 'service.name': SCOPE }))
      .merge(detectResources({ detectors: [envDetector] })),
    spanProcessors: [new BatchSpanProcessor(new OTLPTraceExporter({ timeoutMillis }))],
  });
  let complainedAt = -Infinity;
  const complain = (error: unknown): void => {
    if (performance.now() - complainedAt < COMPLAINT_MS) return;
    complainedAt = performance.now();
    log.warn({ collector: messageOf(error) }, 'Spans could not be sent.');
  };
  setGlobalErrorHandler(complain);
  const propagator = new W3CTraceContextPropagator();
  return {
    tracer: provider.getTracer(SCOPE),
    parentIn: (headers) => propagator.extract(ROOT_CONTEXT, headers, defaultTextMapGetter),
    close: () => provider.shutdown().catch(complain),
  };
}
