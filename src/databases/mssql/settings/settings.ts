import { X509Certificate } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { isIP } from 'node:net';
import type { config as Config } from 'mssql';
import { messageOf } from '../../../base/errors.js';
import type { ConnectionDefaults } from '../../contract.js';
import { readPairs, refuse, type Key, type Pairs } from './connection-string.js';
import { readLogin } from './login.js';

export interface MssqlSettings extends ConnectionDefaults {
  readonly config: Config;
  /** The driver would go on in the clear when a server offers no encryption. */
  readonly requiresEncryption: boolean;
  /** The login is by an Entra ID token, which a connection can outlive. */
  readonly usesToken: boolean;
  readonly pooling: boolean;
  readonly minPoolSize: number;
  readonly lifetimeMs: number;
}

/** Entra ID's tokens last an hour or more, and TDS cannot hand a connection a new one. */
const TOKEN_LIFETIME_S = 1800;

const NO_LOCAL_DB = 'Use SQL Server Express or a container, with TCP switched on.';
const NO_ALWAYS_ENCRYPTED =
  'The driver cannot decrypt Always Encrypted columns. Serve only plain columns, and remove the key.';

/** Keys that cannot be honoured, with the values that ask for nothing and the way out. */
const UNSUPPORTED: readonly (readonly [Key, harmless: RegExp, advice: string])[] = [
  [
    'attach db filename',
    /^$/,
    `Attach the database on a server and name it in Database. ${NO_LOCAL_DB}`,
  ],
  ['user instance', /^(false|no)$/, NO_LOCAL_DB],
  ['context connection', /^(false|no)$/, 'It exists only inside SQL Server.'],
  ['replication', /^(false|no)$/, 'The gateway is no replication agent. Remove the key.'],
  ['network library', /^(dbmssocn)?$/, 'The driver speaks only TCP. Remove the key.'],
  ['column encryption setting', /^disabled$/, NO_ALWAYS_ENCRYPTED],
  ['attestation protocol', /^(none|notspecified)?$/, NO_ALWAYS_ENCRYPTED],
  [
    'failover partner',
    /^$/,
    'The driver has no mirroring. Connect to an availability group listener, with MultiSubnetFailover=True.',
  ],
  ['server spn', /^$/, 'The driver has no Kerberos. Use a SQL login or an Entra ID mode.'],
];

const ENCRYPTION = new Map<string, boolean | 'strict'>([
  ...['true', 'yes', 'mandatory'].map((word) => [word, true] as const),
  ...['false', 'no', 'optional'].map((word) => [word, false] as const),
  ['strict', 'strict'],
]);

function flag(pairs: Pairs, key: Key): boolean | undefined {
  const word = pairs.get(key)?.toLowerCase();
  if (word === undefined) return undefined;
  return /^(true|yes|false|no)$/.test(word)
    ? /^(true|yes)$/.test(word)
    : refuse(`"${key}" must be True or False.`);
}

function whole(pairs: Pairs, key: Key, least = 0): number | undefined {
  const digits = pairs.get(key);
  if (digits === undefined) return undefined;
  const isValid = /^\d{1,6}$/.test(digits) && Number(digits) >= least;
  return isValid ? Number(digits) : refuse(`"${key}" must be a whole number from ${least}.`);
}

/** To ADO.NET, 0 seconds is no limit; here that is a day. */
function timeLimit(pairs: Pairs, key: Key): number | undefined {
  const seconds = whole(pairs, key);
  return seconds === undefined ? undefined : Math.min(seconds || 86_400, 86_400) * 1000;
}

function readServer(text: string | undefined): {
  server: string;
  port?: number;
  instanceName?: string;
} {
  if (!text) refuse('it names no Server.');
  if (/^\(localdb\)/i.test(text))
    refuse(`LocalDB listens only on a named pipe, and the driver speaks only TCP. ${NO_LOCAL_DB}`);
  if (/^(np:|lpc:|admin:|\\\\)/i.test(text))
    refuse('the driver speaks only TCP. Write Server=host,port.');
  const [, host, instanceName, port] =
    /^(?:tcp:\s*)?([^\\,\s]+)(?:\\+([^\\,]+?))?\s*(?:,\s*(\d{1,5}))?$/i.exec(text) ?? [];
  if (
    !host ||
    /^[^:]+:\d+$/.test(host) ||
    (port && !(Number(port) >= 1 && Number(port) <= 65535))
  ) {
    refuse('write Server as host, host,port or host\\instance.');
  }
  const server = /^(\.|\(local\))$/i.test(host) ? 'localhost' : host.replace(/^\[(.*)\]$/, '$1');
  // As in ADO.NET, a port makes the instance's name needless.
  return port ? { server, port: Number(port) } : { server, instanceName };
}

function readCertificate(path: string | undefined): object {
  try {
    return path ? { ca: new X509Certificate(readFileSync(path)).toString() } : {};
  } catch (error) {
    return refuse(`its ServerCertificate cannot be read: ${messageOf(error)}`);
  }
}

export function readSettings(connectionString: string): MssqlSettings {
  const pairs = readPairs(connectionString);
  const { server, port, instanceName } = readServer(pairs.get('server'));
  for (const [key, harmless, advice] of UNSUPPORTED) {
    const value = pairs.get(key)?.toLowerCase();
    if (value !== undefined && !harmless.test(value))
      refuse(`"${key}" is not supported. ${advice}`);
  }
  const authentication = readLogin(pairs);
  const asked = pairs.get('encrypt')?.toLowerCase();
  const encrypt =
    ENCRYPTION.get(asked ?? 'true') ?? refuse('Encrypt must be True, False or Strict.');
  const intent = pairs.get('application intent')?.toLowerCase() ?? 'readwrite';
  if (!/^read(only|write)$/.test(intent))
    refuse('ApplicationIntent must be ReadOnly or ReadWrite.');
  const certified = pairs.get('host name in certificate');
  const options = {
    instanceName,
    encrypt,
    // Strict always checks the certificate, as it does in ADO.NET.
    trustServerCertificate:
      (flag(pairs, 'trust server certificate') ?? false) && encrypt !== 'strict',
    // An address is no TLS server name, and the server's own is checked without one.
    serverName: isIP(server) && certified === server ? undefined : certified,
    cryptoCredentialsDetails: readCertificate(pairs.get('server certificate')),
    appName: pairs.get('application name') ?? 'query-gateway',
    readOnlyIntent: intent === 'readonly',
    workstationId: pairs.get('workstation id'),
    language: pairs.get('current language'),
    multiSubnetFailover: flag(pairs, 'multi subnet failover'),
    packetSize: whole(pairs, 'packet size', 512) ?? 8000,
    connectTimeout: timeLimit(pairs, 'connect timeout'),
    maxRetriesOnTransientErrors: whole(pairs, 'connect retry count') ?? 1,
    connectionRetryInterval: (whole(pairs, 'connect retry interval', 1) ?? 0.5) * 1000,
  };
  const usesToken = authentication.type?.startsWith('azure') === true;
  const lifetime = whole(pairs, 'connection lifetime') || (usesToken ? TOKEN_LIFETIME_S : Infinity);
  return {
    config: { server, port, database: pairs.get('database'), authentication, options },
    requiresEncryption: encrypt === true && (asked !== undefined || usesToken),
    usesToken,
    pooling: flag(pairs, 'pooling') ?? true,
    minPoolSize: whole(pairs, 'min pool size') ?? 1,
    lifetimeMs: lifetime * 1000,
    poolSize: whole(pairs, 'max pool size', 1),
    queryTimeoutMs: timeLimit(pairs, 'command timeout'),
  };
}
