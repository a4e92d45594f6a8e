import { IdleConnections } from '../../pool.js';
import { Connection } from './connection.js';
import type { OpenFile } from './messages.js';

/**
 * If no process has become free for this long, we assume that the busy ones are running slow
 * queries.
 */
const STALL_MS = 100;

interface Waiter {
  readonly resolve: (connection: Connection) => void;
  readonly reject: (error: unknown) => void;
  readonly since: number;
}

/**
 * A pool of child processes. They are costly, and quick queries gain nothing from more processes
 * than cores. So up to `eager` are started on demand, and more, up to `most`, only while the others
 * are stalled.
 */
export class Processes {
  private readonly idle = new IdleConnections<Connection>();
  private readonly alive = new Set<Connection>();
  private readonly waiters: Waiter[] = [];
  private starting = 0;
  private lastProgress = 0;
  private timer?: NodeJS.Timeout;

  constructor(
    private readonly size: {
      readonly eager: number;
      readonly most: number;
    },
  ) {}

  acquire(file: OpenFile): Promise<Connection> {
    return new Promise((lend, reject) => {
      const resolve = (connection: Connection): void => lend(Object.assign(connection, { file }));
      const connection = this.idle.take((each) => each.file === file);
      if (connection) return resolve(connection);
      this.waiters.push({ resolve, reject, since: performance.now() });
      this.review();
    });
  }

  /** Has the idle processes close this file. */
  async leave(file: OpenFile): Promise<void> {
    const holders = this.idle.takeAll((each) => each.file === file);
    await Promise.all(holders.map((each) => each.leave().then(() => this.release(each))));
  }

  release(connection: Connection): void {
    if (connection.closed) return;
    this.lastProgress = performance.now();
    const waiter = this.waiters.shift();
    if (waiter) waiter.resolve(connection);
    else this.idle.put(connection);
  }

  async close(): Promise<void> {
    clearTimeout(this.timer);
    for (const waiter of this.waiters.splice(0))
      waiter.reject(new Error('The database is closed.'));
    await this.idle.close();
    for (const connection of this.alive) connection.kill();
    await Promise.all([...this.alive].map(({ exited }) => exited));
  }

  private review(): void {
    const now = performance.now();
    const { eager, most } = this.size;
    const [first] = this.waiters;
    if (!first) return;
    const isStalled =
      this.starting === 0 && now - Math.max(this.lastProgress, first.since) >= STALL_MS;
    const isWanted = this.alive.size < eager ? this.starting < this.waiters.length : isStalled;
    if (isWanted && this.alive.size < most) this.start();
    this.timer ??= setTimeout(() => {
      this.timer = undefined;
      this.review();
    }, STALL_MS / 2);
  }

  private start(): void {
    let connection: Connection;
    try {
      connection = new Connection();
    } catch (error) {
      return this.waiters.shift()?.reject(error);
    }
    this.alive.add(connection);
    this.starting++;
    void connection.ended.then(() => {
      this.alive.delete(connection);
      this.review();
    });
    void connection
      .started()
      .then(
        () => this.release(connection),
        (error: unknown) => this.waiters.shift()?.reject(error),
      )
      .finally(() => this.starting--);
  }
}
