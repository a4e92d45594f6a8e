// Reads a `postgres://` URL.
import type { ClientConfig } from 'pg';
import { parse, toClientConfig } from 'pg-connection-string';
import { messageOf, SettingsError } from '../../base/errors.js';
import { didYouMean } from '../../base/suggest.js';

export interface PostgresSettings {
  readonly client: ClientConfig;
  /** With `sslmode=prefer`, a server that offers no TLS is connected to without it. */
  readonly tlsIsOptional: boolean;
  readonly namedStatements: boolean;
}

const FLAG = ['true', 'false'];

/** The options that a URL may carry, with their values where those are few. */
const OPTIONS = new Map<string, readonly string[] | undefined>([
  ['sslmode', ['disable', 'prefer', 'require', 'verify-ca', 'verify-full']],
  ['ssl', FLAG],
  ['sslnegotiation', ['postgres', 'direct']],
  ['channel_binding', ['disable', 'prefer']],
  ['prepared_statements', FLAG],
  ['pgbouncer', FLAG],
  ...[
    'sslrootcert',
    'sslcert',
    'sslkey',
    'host',
    'port',
    'user',
    'password',
    'application_name',
    'options',
    'connect_timeout',
  ].map((name) => [name, undefined] as const),
]);

function readOptions(url: string): URLSearchParams {
  const options = new URLSearchParams(/\?(.*)/.exec(url)?.[1]);
  let followsPassword = false;
  for (const [name, value] of options) {
    const allowed = OPTIONS.get(name);
    if (!OPTIONS.has(name)) {
      // If a password has an unescaped ? or &, this name is a piece of it, and must not be shown.
      const mayBeSecret = followsPassword || /^[^@?]*\?.*@/.test(url);
      const shown = /^[a-z_]+$/.test(name) && !mayBeSecret ? name : 'given';
      throw new Error(`the option ${shown} is not supported.${didYouMean(name, OPTIONS.keys())}`);
    }
    followsPassword = name === 'password';
    if (allowed && !allowed.includes(value))
      throw new Error(`${name} must be one of ${allowed.join(', ')}.`);
  }
  return options;
}

export function readSettings(url: string): PostgresSettings {
  try {
    if (url.includes('#')) throw new Error('write # in a password as %23.');
    const options = readOptions(url);
    // The modes mean what they mean to psql; pg's own reading of them differs by version.
    const parsed = parse(url, { useLibpqCompat: true });
    const client = toClientConfig({
      ...parsed,
      ssl: options.get('ssl') === 'false' && !parsed.sslmode ? false : parsed.ssl,
    });
    const seconds = Number(options.get('connect_timeout') ?? 0);
    if (!Number.isInteger(seconds) || seconds < 0)
      throw new Error('connect_timeout must be whole seconds.');
    return {
      client: {
        fallback_application_name: 'query-gateway',
        ...client,
        keepAlive: true,
        keepAliveInitialDelayMillis: 30_000,
        enableChannelBinding: options.get('channel_binding') !== 'disable',
        connectionTimeoutMillis: seconds * 1000 || undefined,
      },
      tlsIsOptional: options.get('sslmode') === 'prefer',
      namedStatements:
        options.get('prepared_statements') !== 'false' && options.get('pgbouncer') !== 'true',
    };
  } catch (error) {
    throw new SettingsError(`DATABASE_URL cannot be used: ${messageOf(error)}`);
  }
}
