import { LRUCache } from 'lru-cache';
import { serialize } from 'pg-protocol/dist/serializer';
import type { Field } from './messages.js';

const MAX_STATEMENTS = 500;

export interface Known {
  /** `undefined` for a statement that returns no rows. */
  readonly fields?: readonly Field[];
}

/** The named statements that one connection holds on the server. */
export class StatementCache {
  private closes: Buffer[] = [];
  private readonly known = new LRUCache<string, Known>({
    max: MAX_STATEMENTS,
    noDisposeOnSet: true,
    dispose: (_known, name) => this.closes.push(serialize.close({ type: 'S', name })),
  });

  get(name: string): Known | undefined {
    return this.known.get(name);
  }

  set(name: string, known: Known): void {
    this.known.set(name, known);
  }

  clear(): void {
    this.known.clear();
  }

  /** Messages that free the statements dropped since the last call, to lead the next batch. */
  takeCloses(): Buffer[] {
    const { closes } = this;
    this.closes = [];
    return closes;
  }
}
