import { GatewayError } from '../base/errors.js';
import type { Cancellation } from './call.js';

/** Beyond this many waiting for each connection, a request is refused without a wait. */
const QUEUE_PER_CONNECTION = 1000;

/** Lets `size` requests at a time reach a driver's pool, and makes the others wait their turn. */
export class Gate {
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
    const saturated = (): GatewayError =>
      new GatewayError('pool-saturated', 'Every connection is busy. Try again shortly.');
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
