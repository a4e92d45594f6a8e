import type { Logger } from 'pino';
import type { OwnTracing } from './sdk.js';

/**
 * Starts tracing if the standard variables ask for it. A platform may set them for every process,
 * so what cannot be honoured is a warning.
 */
export async function startTracing(log: Logger): Promise<OwnTracing | undefined> {
  const read = (name: string): string | undefined =>
    process.env[`OTEL_${name}`]?.trim().toLowerCase() || undefined;
  const ofExporter = (name: string): string | undefined =>
    read(`EXPORTER_OTLP_TRACES_${name}`) ?? read(`EXPORTER_OTLP_${name}`);
  const exporter = read('TRACES_EXPORTER') ?? (ofExporter('ENDPOINT') ? 'otlp' : 'none');
  if (exporter === 'none' || read('SDK_DISABLED') === 'true') return undefined;
  const protocol = ofExporter('PROTOCOL') ?? 'http/protobuf';
  const endpoint = ofExporter('ENDPOINT') ?? 'http://localhost:4318';
  const [, fault] =
    (
      [
        [/\botlp\b/.test(exporter), 'OTEL_TRACES_EXPORTER must be otlp or none'],
        [
          /^http\/(protobuf|json)$/.test(protocol),
          'OTEL_EXPORTER_OTLP_PROTOCOL must be http/protobuf or http/json',
        ],
        [
          /^https?:/.test(endpoint) && URL.canParse(endpoint),
          'OTEL_EXPORTER_OTLP_ENDPOINT must be a URL such as http://collector:4318',
        ],
      ] as const
    ).find(([holds]) => !holds) ?? [];
  if (fault) return void log.warn(`Tracing is off: ${fault}.`);
  return (await import('./sdk.js')).startSdk(protocol === 'http/json', log);
}
