import { toGatewayError } from '../../base/errors.js';
import type { Call } from '../../databases/call.js';
import type { Database } from '../../databases/database.js';

/** How often a replica that is down is asked again, while requests come. */
const PROBE_MS = 1000;

/**
 * A read replica. It takes the reads while it is up, and the primary takes them while it is not.
 */
export class Replica {
  isUp = true;
  private probedAt = -Infinity;

  constructor(readonly database: Database) {}

  /** A replica that is down is probed in the background, so no request waits for it. */
  async read<T>(
    primary: Database,
    call: Call,
    work: (database: Database) => Promise<T>,
  ): Promise<T> {
    if (!this.isUp) {
      if (performance.now() - this.probedAt > PROBE_MS) void this.probe();
      return work(primary);
    }
    try {
      return await work(this.database);
    } catch (error) {
      const { code } = toGatewayError(error);
      // A replica that has gone silent looks like a slow query at first.
      if (code === 'timeout' || code === 'pool-saturated') void this.probe();
      if (code !== 'database-unavailable') throw error;
      this.isUp = false;
      if (call.sink?.hasBegun) throw error;
      return work(primary);
    }
  }

  async probe(): Promise<boolean> {
    this.probedAt = performance.now();
    return (this.isUp = await this.database.ping().then(
      () => true,
      () => false,
    ));
  }
}
