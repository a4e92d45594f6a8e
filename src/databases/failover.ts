// During a failover, a database's address may lead to a standby for a while, and the connections
// that are opened then stay on it. This file decides which of them to replace.
//
// An address may also name a standby on purpose. So a request is refused only if the address has
// led to a primary before, and the gateway has queries that write.
import type { Attempt } from './call.js';
import type { Driver } from './contract.js';
import { databaseError } from './failures.js';

/** How long a connection to a standby is used before a new one checks where the address leads. */
const RECHECK_MS = 2000;

/** How long a commit that no standby confirmed counts against a database that gets no more writes. */
const UNCONFIRMED_MS = 60_000;

/** What a probe has found out about a database that answers. */
export interface Status {
  readonly isStandby: boolean;
  /** Its writes are failing: it is a standby, or it has lost the standby that its commits wait for. */
  readonly isDegraded: boolean;
}

export class Failover {
  /** Some query of this database writes. */
  hasWrites = false;
  private hasSeenPrimary = false;
  /** When the address was last known to lead to a standby. */
  private standbyAt = -Infinity;
  private unconfirmedUntil = 0;

  /** `model` belongs to the database whose queries this one runs, as a tenant's runs the main one's. */
  constructor(
    private readonly driver: Driver,
    private readonly model?: Failover,
  ) {}

  /** A standby cannot serve all of the gateway's queries. */
  private get wantsPrimary(): boolean {
    return (this.model ?? this).hasWrites;
  }

  /** A standby is a fault, and not what the address was meant to name. */
  private get demandsPrimary(): boolean {
    return this.hasSeenPrimary && this.wantsPrimary;
  }

  /** Takes a connection from the driver, and closes the outdated ones to a standby that come first. */
  async acquire(writes: boolean, needsPrimary: boolean): Promise<unknown> {
    const { driver } = this;
    const askedAt = performance.now();
    for (;;) {
      const connection = await driver.acquire(writes);
      const session = driver.sessionOf?.(connection);
      if (!session?.isStandby) {
        this.hasSeenPrimary = true;
        return connection;
      }
      this.standbyAt = Math.max(this.standbyAt, session.openedAt);
      const isOutdated = session.openedAt < askedAt - this.lifetimeMs(needsPrimary);
      if (!isOutdated && !(needsPrimary && this.demandsPrimary)) return connection;
      driver.destroy(connection);
      driver.release(connection);
      if (!isOutdated) throw onStandby();
    }
  }

  noteWrite({ isUnconfirmed, outcome }: Attempt): void {
    if (isUnconfirmed) this.unconfirmedUntil = performance.now() + UNCONFIRMED_MS;
    else if (outcome === 'committed') this.unconfirmedUntil = 0;
  }

  /** Rejects if the server does not answer, or is a standby and must not be one. */
  async ping(timeoutMs: number): Promise<Status> {
    const openedAfter = this.wantsPrimary ? this.standbyAt : -Infinity;
    const session = await this.driver.ping(timeoutMs, openedAfter);
    if (!session?.isStandby) {
      this.hasSeenPrimary = true;
      return { isStandby: false, isDegraded: performance.now() < this.unconfirmedUntil };
    }
    this.standbyAt = performance.now();
    if (this.demandsPrimary) throw onStandby();
    return { isStandby: true, isDegraded: this.wantsPrimary };
  }

  /** How old a connection to a standby may be, for a request to use it. */
  private lifetimeMs(needsPrimary: boolean): number {
    if (needsPrimary && this.hasSeenPrimary) return 0;
    return needsPrimary || this.demandsPrimary ? RECHECK_MS : Infinity;
  }
}

const onStandby = (): Error =>
  databaseError('read-only', 'The address led to a primary before, and now leads to a standby.');
