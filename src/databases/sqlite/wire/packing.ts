// Packs results for the message from a child process to the gateway. Each object in a message costs
// far more than its bytes do, so all the results of a trip go as a few strings and two arrays.
import { LRUCache } from 'lru-cache';
import { Bytes } from '../../../values/results/bytes.js';
import { Cells } from '../../../values/results/cells.js';
import type { Column } from '../../../values/results/result-set.js';
import type { Collector } from '../../collector.js';
import type { Unrestricted } from '../../links.js';
import type { Failed } from './messages.js';

/** What one batch has returned. */
export interface BatchResult extends Pick<Collector, 'steps' | 'rows' | 'bytes'> {
  readonly unrestricted?: readonly Unrestricted[];
}

export interface Packed {
  /** JSON of a `PackedResult` or a `Failed` for each batch. */
  readonly shapes: string;
  /** Each distinct list of columns, as JSON. The shapes refer to these by index. */
  readonly columns: readonly string[];
  readonly bytes: Buffer;
  readonly offsets: Uint32Array;
}

type PackedSet = readonly [columns: number, offsets: number, parents?: number[]];
type PackedResult = [
  rows: number,
  steps: (readonly [changes: number, sets: PackedSet[]])[],
  unrestricted?: readonly Unrestricted[],
];

const texts = new WeakMap<readonly Column[], string>();

function textOf(columns: readonly Column[]): string {
  let text = texts.get(columns);
  if (text === undefined) texts.set(columns, (text = JSON.stringify(columns)));
  return text;
}

export function pack(all: readonly (BatchResult | Failed)[]): Packed {
  const ran = all.filter((each) => 'steps' in each);
  let count = 0;
  for (const { steps } of ran)
    for (const { sets } of steps) for (const { cells } of sets) count += cells.offsets.length;
  const offsets = new Uint32Array(count);
  const lists: (readonly Column[])[] = [];
  let [at, start] = [0, 0];
  const shapes = all.map((each): PackedResult | Failed => {
    if (!('steps' in each)) return each;
    const steps = each.steps.map(({ changes, sets }) => {
      const own = sets.map(({ columns, cells, parents }): PackedSet => {
        for (const offset of cells.offsets) offsets[at++] = start + offset;
        const place = lists.includes(columns) ? lists.indexOf(columns) : lists.push(columns) - 1;
        return parents ? [place, cells.offsets.length, parents] : [place, cells.offsets.length];
      });
      return [changes, own] as const;
    });
    start += each.bytes.length;
    return each.unrestricted ? [each.rows, steps, each.unrestricted] : [each.rows, steps];
  });
  const pieces = ran.map(({ bytes }) => bytes.toBuffer());
  const bytes = pieces.length === 1 ? (pieces[0] as Buffer) : Buffer.concat(pieces);
  return { shapes: JSON.stringify(shapes), columns: lists.map(textOf), bytes, offsets };
}

const known = new LRUCache<string, Column[]>({
  max: 500,
  memoMethod: (text) => JSON.parse(text) as Column[],
});

export function unpack({ shapes, columns, bytes, offsets }: Packed): (BatchResult | Failed)[] {
  const shared = new Bytes(bytes, bytes.length);
  const lists = columns.map((text) => known.memo(text));
  let at = 0;
  return (JSON.parse(shapes) as (PackedResult | Failed)[]).map((shape) => {
    if (!Array.isArray(shape)) return shape;
    const steps = shape[1].map(([changes, sets]) => ({
      changes,
      sets: sets.map(([place, count, parents]) => {
        const own: number[] = [];
        while (own.length < count) own.push(offsets[at++] as number);
        return { columns: lists[place] as Column[], cells: new Cells(shared, own), parents };
      }),
    }));
    return { rows: shape[0], steps, bytes: shared, unrestricted: shape[2] };
  });
}
