// The queue for the connections that all tenants share. A plain queue would let a few tenants with
// a silent server hold every place until their time limits, so this one has three more rules:
// - The last quarter of the places is only for tenants that hold none.
// - A login that gets no answer gives up its place to a tenant that is waiting.
// - The tenants that this has happened to hold half of the places at most, until they answer.
import { saturated, type Occupancy } from '../../databases/pool.js';

/** How long a login may keep its place from a tenant that is waiting, at first. */
const PATIENCE_MS = 250;

/** What the gate knows about one tenant. */
export class Standing {
  held = 0;
  /** Its latest login has failed, or has had no answer for a long time. */
  isSuspect = false;
  /** It grows when a login turns out to have been slow and not silent. */
  patienceMs = PATIENCE_MS;
}

/** One tenant's right to one connection. */
export interface Pass {
  readonly tenant: Standing;
  /** It counts towards the suspects' half. */
  readonly isSuspect: boolean;
}

interface Waiter {
  readonly tenant: Standing;
  readonly admit: (pass: Pass) => void;
}

interface Login {
  readonly stallsAt: number;
  readonly onEvicted: () => void;
}

export class TenantGate implements Occupancy {
  inUse = 0;
  private heldBySuspects = 0;
  private readonly queue = new Set<Waiter>();
  private readonly logins = new Map<Pass, Login>();
  private timer?: NodeJS.Timeout;

  constructor(
    readonly size: number,
    private readonly waitMs: number,
  ) {}

  get waiting(): number {
    return this.queue.size;
  }

  enter(tenant: Standing): Pass | Promise<Pass> {
    if (this.hasRoomFor(tenant)) return this.take(tenant);
    return new Promise((resolve, reject) => {
      const timer = setTimeout(() => (this.queue.delete(waiter), reject(saturated())), this.waitMs);
      const waiter = { tenant, admit: (pass: Pass) => (clearTimeout(timer), resolve(pass)) };
      this.queue.add(waiter);
      this.serve();
    });
  }

  leave(pass: Pass): void {
    this.free(pass);
    this.serve();
  }

  /** Until `endLogin`, the place may be taken away. `onEvicted` is then called, in place of `leave`. */
  beginLogin(pass: Pass, onEvicted: () => void): void {
    this.logins.set(pass, { stallsAt: performance.now() + pass.tenant.patienceMs, onEvicted });
    if (this.queue.size > 0) this.watchLogins();
  }

  endLogin(pass: Pass, hasSucceeded: boolean): void {
    this.logins.delete(pass);
    const { tenant } = pass;
    const isCleared = tenant.isSuspect && hasSucceeded;
    tenant.isSuspect = !hasSucceeded;
    if (isCleared) this.serve();
  }

  private hasRoomFor({ held, isSuspect }: Standing): boolean {
    if (isSuspect && this.heldBySuspects >= this.size / 2) return false;
    return this.inUse < this.size - (held > 0 ? this.size >> 2 : 0);
  }

  private take(tenant: Standing): Pass {
    const { isSuspect } = tenant;
    this.inUse++;
    tenant.held++;
    if (isSuspect) this.heldBySuspects++;
    return { tenant, isSuspect };
  }

  private free({ tenant, isSuspect }: Pass): void {
    this.inUse--;
    tenant.held--;
    if (isSuspect) this.heldBySuspects--;
  }

  /** Admits those who wait, in their order, as far as there is room for each. */
  private serve(): void {
    for (const waiter of this.queue) {
      if (this.inUse === this.size) break;
      if (!this.hasRoomFor(waiter.tenant)) continue;
      this.queue.delete(waiter);
      waiter.admit(this.take(waiter.tenant));
    }
    if (this.queue.size > 0) this.watchLogins();
  }

  private watchLogins(): void {
    if (this.logins.size === 0) return;
    this.timer ??= setTimeout(() => {
      this.timer = undefined;
      this.evictStalled();
    }, PATIENCE_MS / 5).unref();
  }

  private evictStalled(): void {
    const now = performance.now();
    const stalled = [...this.logins].filter(([, { stallsAt }]) => stallsAt <= now);
    for (const [{ tenant }] of stalled) tenant.isSuspect = true;
    // A suspect gains nothing by taking the place of another.
    const isWanted = [...this.queue].some(({ tenant }) => !tenant.isSuspect);
    for (const [pass, { onEvicted }] of isWanted ? stalled : []) {
      this.logins.delete(pass);
      this.free(pass);
      onEvicted();
    }
    this.serve();
  }
}
