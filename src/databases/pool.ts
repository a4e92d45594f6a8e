// The two halves of a connection pool: the queue in front of it, and its idle connections.
import { GatewayError } from '../base/errors.js';
import type { Cancellation } from './call.js';

/** With this many requests waiting for each connection, further ones are refused at once. */
const QUEUE_PER_CONNECTION = 1000;

export const saturated = (): GatewayError =>
  new GatewayError('pool-saturated', 'Every connection is busy. Try again shortly.');

/** How full a pool is. */
export interface Occupancy {
  readonly size: number;
  readonly inUse: number;
  readonly waiting: number;
}

/** Lets `size` requests at a time reach a driver's pool, and makes the others wait their turn. */
export class Gate implements Occupancy {
  inUse = 0;
  private readonly queue = new Set<() => void>();

  constructor(
    readonly size: number,
    private readonly waitMs: number,
  ) {}

  get waiting(): number {
    return this.queue.size;
  }

  /** Returns nothing when there is room, which spares the usual request a promise and a timer. */
  enter(cancellation?: Cancellation): Promise<void> | undefined {
    if (this.inUse < this.size) {
      this.inUse++;
      return undefined;
    }
    if (this.queue.size >= this.size * QUEUE_PER_CONNECTION) return Promise.reject(saturated());
    return new Promise((resolve, reject) => {
      const settle = (error?: GatewayError): void => {
        this.queue.delete(settle);
        clearTimeout(timer);
        unlisten?.();
        if (error) reject(error);
        else resolve();
      };
      const timer = setTimeout(() => settle(saturated()), this.waitMs);
      const unlisten = cancellation?.listen(settle);
      this.queue.add(settle);
    });
  }

  leave(): void {
    const [next] = this.queue;
    if (next) next();
    else this.inUse--;
  }
}

const IDLE_MS = 30_000;

interface Closable {
  readonly closed: boolean;
  close(): unknown;
}

/** Connections between requests. The latest is used first, so the spare ones age and are closed. */
export class IdleConnections<C extends Closable> {
  private idle: { readonly connection: C; readonly since: number }[] = [];
  private stopped = false;
  private readonly sweeper = setInterval(() => this.sweep(), IDLE_MS / 3).unref();

  take(isBest?: (connection: C) => boolean): C | undefined {
    const best = isBest ? this.idle.findLastIndex(({ connection }) => isBest(connection)) : -1;
    if (best >= 0) this.idle.push(...this.idle.splice(best, 1));
    for (let entry = this.idle.pop(); entry; entry = this.idle.pop()) {
      if (!entry.connection.closed) return entry.connection;
    }
    return undefined;
  }

  takeAll(isWanted: (connection: C) => boolean): C[] {
    const wanted = this.idle.filter(({ connection }) => isWanted(connection));
    this.idle = this.idle.filter((entry) => !wanted.includes(entry));
    return wanted.map(({ connection }) => connection);
  }

  closeBefore(time: number): void {
    for (const { connection, since } of this.idle) if (since < time) connection.close();
    this.idle = this.idle.filter(({ since }) => since >= time);
  }

  put(connection: C): void {
    if (this.stopped) connection.close();
    else if (!connection.closed) this.idle.push({ connection, since: performance.now() });
  }

  async close(): Promise<void> {
    this.stopped = true;
    clearInterval(this.sweeper);
    await Promise.all(this.idle.splice(0).map(({ connection }) => connection.close()));
  }

  /** One stays open, so that a request after a lull does not pay for a login. */
  private sweep(): void {
    const limit = performance.now() - IDLE_MS;
    while (this.idle.length > 1 && (this.idle[0]?.since ?? limit) < limit) {
      this.idle.shift()?.connection.close();
    }
  }
}
