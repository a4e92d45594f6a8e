// Callers decide which batches are planned, and which sorts and filters are compiled. Both are
// worth keeping for the next request, so they share one memory budget. The least used go first.
import { LRUCache } from 'lru-cache';
import { GatewayError } from '../base/errors.js';
import type { Program } from '../databases/contract.js';
import type { Plan } from './plan.js';
import { Slicer, type Work } from './slices.js';

const BUDGET_BYTES = 48 * 2 ** 20;
/** A request keeps its plan and its program alive until it ends, evicted or not. This bounds those. */
const IN_USE_BYTES = 96 * 2 ** 20;
/** A smaller plan or program is never counted as in use, and so is never refused. */
const LEAST_COUNTED = 2 ** 20;

// What each thing takes on the heap, measured and rounded up. SQL is kept as tokens.
const BYTES = { entry: 2000, step: 3000, argument: 700, sqlCharacter: 60, slot: 16 };

export function programBytes({ text, batch }: Program): number {
  return (
    BYTES.entry +
    text.length * BYTES.sqlCharacter +
    batch.steps.length * BYTES.step +
    batch.names.length * BYTES.slot
  );
}

export function planBytes({ unit, legs }: Plan): number {
  const argumentCount = unit.steps.reduce((sum, step) => sum + step.arguments.length, 0);
  const programs = legs.reduce((sum, { programs }) => sum + programBytes(programs.usual), 0);
  return argumentCount * BYTES.argument + programs;
}

export class Kept {
  private readonly entries = new LRUCache<string, object>({ maxSize: BUDGET_BYTES });

  private readonly large = new WeakMap<object, { readonly bytes: number; users: number }>();
  private readonly slicer = new Slicer();
  private bytesInUse = 0;

  /** The estimated size of all that is kept. */
  get bytes(): number {
    return this.entries.calculatedSize;
  }

  /** What is kept under the key, or else what `make` gives. Each kind of value has keys of its own. */
  get<T extends object>(
    key: string,
    make: () => Work<T>,
    bytesOf: (value: T) => number,
  ): T | Promise<T> {
    return (
      (this.entries.get(key) as T | undefined) ??
      this.slicer.run(() => this.keep(key, make, bytesOf))
    );
  }

  /** Runs a request's work with a value from `get`. It is a 503 if too many large ones are in use. */
  using<T>(value: object, work: () => Promise<T>): Promise<T> {
    const large = this.large.get(value);
    if (!large) return work();
    if (large.users === 0 && this.bytesInUse > 0 && this.bytesInUse + large.bytes > IN_USE_BYTES)
      return Promise.reject(
        new GatewayError(
          'overloaded',
          'Too many large batches are in progress. Try again shortly.',
        ),
      );
    if (large.users++ === 0) this.bytesInUse += large.bytes;
    return (async () => work())().finally(() => {
      if (--large.users === 0) this.bytesInUse -= large.bytes;
    });
  }

  clear(): void {
    this.entries.clear();
  }

  private *keep<T extends object>(
    key: string,
    make: () => Work<T>,
    bytesOf: (value: T) => number,
  ): Work<T> {
    // Another request may have made it while this one was waiting.
    const kept = this.entries.get(key) as T | undefined;
    if (kept) return kept;
    const value = yield* make();
    const bytes = bytesOf(value) + 2 * key.length;
    this.entries.set(key, value, { size: bytes });
    if (bytes >= LEAST_COUNTED) this.large.set(value, { bytes, users: 0 });
    return value;
  }
}
