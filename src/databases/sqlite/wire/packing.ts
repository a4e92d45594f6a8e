// Results on their way from a child process. Each object in a message costs far more than its
// bytes do, so a whole batch goes as one string and two arrays.
import { Bytes } from '../../../results/bytes.js';
import { Cells } from '../../../results/cells.js';
import type { Column, StepResult } from '../../../results/result-set.js';

import type { Collector } from '../../collector.js';
import type { Unrestricted } from '../../links.js';

export interface Packed {
  /** JSON of a `Shape` for each step. */
  readonly shapes: string;
  readonly bytes: Buffer;
  readonly offsets: Uint32Array;
  readonly rows: number;
  readonly unrestricted?: readonly Unrestricted[];
}

type Shape = readonly [
  changes: number,
  sets: readonly (readonly [readonly Column[], offsets: number, parents?: number[]])[],
];

export function pack({ steps, rows, bytes }: Pick<Collector, 'steps' | 'rows' | 'bytes'>): Packed {
  const all = steps.flatMap(({ sets }) => sets.map(({ cells }) => cells));
  const offsets = new Uint32Array(all.reduce((sum, cells) => sum + cells.offsets.length, 0));
  all.reduce((at, cells) => (offsets.set(cells.offsets, at), at + cells.offsets.length), 0);
  const shapes = steps.map(({ changes, sets }): Shape => [
    changes,
    sets.map(({ columns, cells, parents }) =>
      parents ? [columns, cells.offsets.length, parents] : [columns, cells.offsets.length],
    ),
  ]);
  return {
    shapes: JSON.stringify(shapes),
    bytes: bytes.toBuffer(),
    offsets,
    rows,
  };
}

export function unpack({ shapes, bytes, offsets }: Packed): StepResult[] {
  const shared = new Bytes(bytes, bytes.length);
  let offset = 0;
  return (JSON.parse(shapes) as Shape[]).map(([changes, sets]) => ({
    changes,
    sets: sets.map(([columns, count, parents]) => {
      const own: number[] = [];
      while (own.length < count) own.push(offsets[offset++] as number);
      return { columns, cells: new Cells(shared, own), parents };
    }),
  }));
}
