// Callers decide which batches are planned, and which sorts and filters are compiled. Both are
// worth keeping for the next request, so they share one memory budget. The least used go first.
import { LRUCache } from 'lru-cache';
import type { Program } from '../databases/contract.js';
import type { Plan } from './plan.js';

const BUDGET_BYTES = 48 * 2 ** 20;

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

  /** The estimated size of all that is kept. */
  get bytes(): number {
    return this.entries.calculatedSize;
  }

  /** What is kept under the key, or else what `make` gives. Each kind of value has keys of its own. */
  get<T extends object>(key: string, make: () => T, bytesOf: (value: T) => number): T {
    let value = this.entries.get(key) as T | undefined;
    if (!value) {
      value = make();
      this.entries.set(key, value, { size: bytesOf(value) + 2 * key.length });
    }
    return value;
  }

  clear(): void {
    this.entries.clear();
  }
}
