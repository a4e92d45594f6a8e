// The connection to Redis or Valkey. Nothing waits for it while it is down.
import { once } from 'node:events';
import { isIP } from 'node:net';
import { Redis } from 'ioredis';

const BEAT_MS = 200;
const COMMAND_MS = 500;

/**
 * The errors of a server that is no longer the primary. It keeps its connections open, so only a
 * new connection finds where the address leads now.
 */
const DEMOTED = /\b(READONLY|MASTERDOWN|NOREPLICAS)\b/;

/** Hosted services choose a server by the name in the TLS handshake, which ioredis leaves out. */
function tlsFor(url: string): { tls?: { servername: string } } {
  const parsed = URL.canParse(url) ? new URL(url) : undefined;
  const name = parsed?.protocol === 'rediss:' ? parsed.hostname.replace(/^\[|\]$/g, '') : '';
  return name && !isIP(name) ? { tls: { servername: name } } : {};
}

export class RedisLink {
  /** When the current outage began; undefined while Redis is up. */
  failingSince?: number;
  /** When the last outage ended. */
  returnedAt = -Infinity;
  /**
   * The heartbeat, sent several times a second. An outage ends only when one succeeds.
   * `isReturning` is true during an outage.
   */
  beat: (client: Redis, isReturning: boolean) => Promise<unknown> = (client) => client.ping();
  /** Called with the error when Redis goes down, and with none when it is back. */
  onChange: (error?: unknown) => void = () => undefined;
  private readonly client: Redis;
  private started?: Promise<unknown>;
  private timer?: NodeJS.Timeout;
  private isClosed = false;

  constructor(
    url: string,
    readonly prefix: string,
  ) {
    this.client = new Redis(url, {
      lazyConnect: true,
      enableOfflineQueue: false,
      autoResendUnfulfilledCommands: false,
      maxRetriesPerRequest: 0,
      commandTimeout: COMMAND_MS,
      connectTimeout: 2000,
      socketTimeout: 3000,
      retryStrategy: () => 100,
      reconnectOnError: ({ message }) => DEMOTED.test(message),
      ...tlsFor(url),
    });
    this.client.on('error', (error) => this.fail(error));
    this.client.on('close', () => this.fail('The connection was closed.'));
  }

  get isStarted(): boolean {
    return this.started !== undefined;
  }

  /** Rejects at once while Redis is down, unless `insists` is set. The first command connects. */
  async send<T>(command: (client: Redis) => Promise<T>, insists = false): Promise<T> {
    await (this.started ??= this.start());
    if (this.failingSince !== undefined && !insists) throw new Error('Redis is down.');
    const sentAt = performance.now();
    try {
      return await command(this.client);
    } catch (error) {
      this.fail(error, sentAt);
      throw error;
    }
  }

  /** Never rejects. A server that answers but refuses the heartbeat's write counts as down. */
  isUp(): Promise<boolean> {
    return this.send((client) => this.beat(client, false)).then(
      () => true,
      () => false,
    );
  }

  close(): void {
    this.isClosed = true;
    clearTimeout(this.timer);
    this.client.disconnect();
  }

  private async start(): Promise<void> {
    if (this.isClosed) return;
    const ready = once(this.client, 'ready', { signal: AbortSignal.timeout(2 * COMMAND_MS) });
    this.client.connect().catch(() => undefined);
    await ready.catch((error: unknown) => this.fail(error));
    this.beatLater();
  }

  private beatLater(): void {
    const beat = async (): Promise<void> => {
      const isReturning = this.failingSince !== undefined;
      await this.send((client) => this.beat(client, isReturning), true);
      if (!isReturning) return;
      this.failingSince = undefined;
      this.returnedAt = performance.now();
      this.onChange();
    };
    if (this.isClosed) return;
    this.timer = setTimeout(
      () =>
        void beat()
          .catch(() => undefined)
          .then(() => this.beatLater()),
      BEAT_MS,
    ).unref();
  }

  private fail(error: unknown, at = performance.now()): void {
    if (this.failingSince !== undefined || this.isClosed) return;
    this.failingSince = at;
    this.onChange(error);
  }
}
