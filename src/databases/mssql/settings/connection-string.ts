import { SettingsError } from '../../../base/errors.js';
import { didYouMean } from '../../../base/suggest.js';

/** Each key that is read, with its synonyms. Spaces and letter case do not count. */
const SYNONYMS = {
  server: 'data source, address, addr, network address',
  database: 'initial catalog',
  user: 'user id, uid, username',
  password: 'pwd',
  authentication: '',
  'integrated security': 'trusted_connection',
  domain: '',
  'tenant id': '',
  encrypt: '',
  'trust server certificate': '',
  'host name in certificate': '',
  'server certificate': '',
  'application name': 'app',
  'application intent': '',
  'workstation id': 'wsid',
  'current language': 'language',
  'multi subnet failover': '',
  'packet size': '',
  'connect timeout': 'connection timeout, timeout',
  'connect retry count': '',
  'connect retry interval': '',
  'command timeout': '',
  pooling: '',
  'max pool size': '',
  'min pool size': '',
  'connection lifetime': 'load balance timeout',
  'network library': 'network, net',
  'column encryption setting': '',
  'user instance': '',
  'context connection': '',
  replication: '',
  'attach db filename': 'extended properties, initial file name',
  'failover partner': '',
  'server spn': 'failover partner spn',
  'attestation protocol': 'enclave attestation url',
  // These steer only .NET's own client, and have no bearing on login or encryption.
  '': `multiple active result sets, persist security info, enlist, transaction binding, type system version,
    asynchronous processing, async, connection reset, pool blocking period, transparent network ip resolution,
    ip address preference`,
} as const;

export type Key = keyof typeof SYNONYMS;
export type Pairs = Map<Key, string>;

const squeeze = (name: string): string => name.toLowerCase().replace(/\s/g, '');
const SPELLINGS = Object.entries(SYNONYMS).flatMap(([key, others]) =>
  [key, ...others.split(',')].filter(squeeze).map((name) => [name.trim(), key as Key] as const),
);
const KEYS = new Map(SPELLINGS.map(([name, key]) => [squeeze(name), key]));

export function refuse(reason: string): never {
  throw new SettingsError(`DATABASE_URL cannot be used: ${reason}`);
}

function keyOf(name: string, previous: Key | undefined): Key {
  const key = KEYS.get(squeeze(name));
  if (key !== undefined) return key;
  const advice = didYouMean(
    name,
    SPELLINGS.map(([spelling]) => spelling),
  );
  // It may be the rest of a password, which must not reach a log.
  if (previous === 'password' && !advice)
    refuse(
      'the key after the password is unknown. Put quotes around a password that holds a semicolon.',
    );
  return refuse(`the key "${name}" is unknown.${advice}`);
}

const PAIR =
  /([^=;]+)=\s*(?:"((?:[^"]|"")*)"\s*|'((?:[^']|'')*)'\s*|(?!["'\s])([^;]*))(?:;[\s;]*|$)/y;

/** `Key=value;Key="quoted"`. As in ADO.NET, the last of a repeated key counts. */
function readAdo(text: string): Pairs {
  const pairs: Pairs = new Map();
  let previous: Key | undefined;
  for (let at = text.search(/[^\s;]/); at < text.length; at = PAIR.lastIndex) {
    PAIR.lastIndex = at;
    const match = PAIR.exec(text);
    if (!match)
      refuse(
        `no Key=value stands at character ${at + 1}. Put quotes around a value that holds a semicolon, and close them.`,
      );
    const [, name = '', doubled, single, bare = ''] = match;
    previous = keyOf(name.trim(), previous);
    pairs.set(
      previous,
      doubled?.replaceAll('""', '"') ?? single?.replaceAll("''", "'") ?? bare.trim(),
    );
  }
  return pairs;
}

/** `mssql://user:password@host\instance:port/database?key=value`, with ADO.NET's keys. */
function readUrl(text: string): Pairs {
  const match =
    /^\w+:\/\/(?:([^:/?#]*)(?::([^/?#]*))?@)?(\[[^\]]+\]|[^:/?#@;]+)(?::(\d+))?(?:\/([^/?#@]*))?(?:\?([^#@]*))?$/.exec(
      text,
    );
  const advice =
    'write mssql://user:password@host:1433/database, with / ? # % in a password as %2F %3F %23 %25.';
  if (!match) refuse(advice);
  const decode = (part: string | undefined): string => {
    try {
      return decodeURIComponent(part ?? '');
    } catch {
      return refuse(advice);
    }
  };
  const [user, password, host, port, database] = match.slice(1, 6).map(decode);
  const given = { user, password, database, server: port ? `${host},${port}` : host };
  const pairs = new Map(Object.entries(given).filter(([, value]) => value)) as Pairs;
  for (const [name, value] of new URLSearchParams(match[6]))
    pairs.set(keyOf(name, undefined), value);
  return pairs;
}

export function readPairs(text: string): Pairs {
  return /^\w+:\/\//.test(text) ? readUrl(text) : readAdo(text);
}
