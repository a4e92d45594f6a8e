// One limit on the connections of all tenants, the idle ones included.
import type { Driver, PoolSettings, Target } from '../../databases/contract.js';
import { Gate } from '../../databases/pool.js';

/** A driver with room for one connection, to one tenant's database. */
interface Slot {
  readonly target: Target;
  readonly driver: Driver;
  idleSince: number;
}

interface Lease {
  readonly slot: Slot;
  readonly connection: unknown;
}

export class SharedConnections {
  /** How many slots there are, in use or idle. */
  count = 0;
  readonly gate: Gate;
  /** The slots that are not in use, with the one that has been idle longest first. */
  private idle: Slot[] = [];
  private readonly closing = new Set<Promise<void>>();
  private readonly sweeper: NodeJS.Timeout;
  private isClosed = false;

  constructor(
    size: number,
    private readonly pool: PoolSettings,
    idleMs: number,
  ) {
    this.gate = new Gate(size, pool.poolWaitMs);
    const sweep = (): void =>
      this.retire(({ idleSince }) => performance.now() - idleSince >= idleMs);
    this.sweeper = setInterval(sweep, Math.max(10, idleMs / 4)).unref();
  }

  /**
   * A driver for one tenant, which borrows its connections here. `model` is the main database's.
   */
  driverFor(target: Target, model: Driver): Driver<Lease> {
    const acquire = (writes: boolean): Promise<Lease> => this.acquire(target, model, writes);
    const release = ({ slot, connection }: Lease): void => {
      slot.driver.release(connection);
      this.putBack(slot);
    };
    return {
      dialect: model.dialect,
      writesInTurn: model.writesInTurn,
      compile: (batch) => model.compile(batch),
      run: ({ slot, connection }, ...rest) => slot.driver.run(connection, ...rest),
      describe: ({ slot, connection }, ...rest) => slot.driver.describe(connection, ...rest),
      destroy: ({ slot, connection }) => slot.driver.destroy(connection),
      script: ({ slot, connection }, sql) => slot.driver.script(connection, sql),
      tables: ({ slot, connection }) => slot.driver.tables(connection),
      table: ({ slot, connection }, name) => slot.driver.table(connection, name),
      holding: {
        ...model.holding,
        send: ({ slot, connection }, sql) => slot.driver.holding.send(connection, sql),
      },
      acquire,
      release,
      ping: async () => release(await acquire(false)),
      close: () => Promise.resolve(this.retire((slot) => slot.target === target)),
    };
  }

  async close(): Promise<void> {
    this.isClosed = true;
    clearInterval(this.sweeper);
    this.retire(() => true);
    await Promise.all(this.closing);
  }

  private async acquire(target: Target, model: Driver, writes: boolean): Promise<Lease> {
    await this.gate.enter();
    const slot = await this.slotFor(target, model).catch((error: unknown) => {
      this.gate.leave();
      throw error;
    });
    try {
      return { slot, connection: await slot.driver.acquire(writes) };
    } catch (error) {
      this.putBack(slot);
      throw error;
    }
  }

  /** The gate has let this request in, so some slot is unused, idle or being closed. */
  private async slotFor(target: Target, model: Driver): Promise<Slot> {
    for (;;) {
      const own = this.idle.findLastIndex((slot) => slot.target === target);
      if (own >= 0) return this.idle.splice(own, 1)[0] as Slot;
      if (this.count < this.gate.size) {
        const slot = {
          target,
          driver: target.open({ ...this.pool, poolSize: 1 }, false, model),
          idleSince: 0,
        };
        this.count++;
        return slot;
      }
      const [oldest] = this.idle;
      this.retire((slot) => slot === oldest);
      await Promise.race(this.closing);
    }
  }

  private putBack(slot: Slot): void {
    slot.idleSince = performance.now();
    this.idle.push(slot);
    if (this.isClosed) this.retire(() => true);
    this.gate.leave();
  }

  private retire(isDue: (slot: Slot) => boolean): void {
    const due = this.idle.filter(isDue);
    this.idle = this.idle.filter((slot) => !due.includes(slot));
    for (const { driver } of due) {
      const closed: Promise<void> = driver
        .close()
        .catch(() => undefined)
        .then(() => {
          this.count--;
          this.closing.delete(closed);
        });
      this.closing.add(closed);
    }
  }
}
