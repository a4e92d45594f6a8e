// Gives the renderer what a reply shows of its request: the page number, the next cursor, and the
// parameters that a projection receives.
import type { Binding } from '../databases/contract.js';
import { asJson } from '../values/parameters/as-json.js';
import type { Inputs } from '../values/parameters/reader.js';
import type { Position } from '../values/results/position.js';
import type { RequestInfo } from '../values/results/render.js';
import { findColumn, rowCountOf, type StepResult } from '../values/results/result-set.js';
import type { Chooser } from './chooser.js';
import { writeCursor } from './cursor.js';
import { PAGE, PAGE_SIZE } from './query-unit.js';

/** The values that a request's steps were given, for the reply and its projections. */
export class RequestValues implements RequestInfo {
  constructor(
    /** Each step's bindings, by the variable's name. */
    private readonly bindings: readonly ReadonlyMap<string, Binding>[],
    private readonly choosers: readonly Chooser[],
    private readonly inputs: Inputs,
    private readonly results: readonly StepResult[],
  ) {}

  window(step: number): ReturnType<RequestInfo['window']> {
    return { page: Number(this.json(step, PAGE)), pageSize: Number(this.json(step, PAGE_SIZE)) };
  }

  cursor(step: number, position: Position): string {
    return writeCursor((this.choosers[step] as Chooser).orderOf(this.inputs), position);
  }

  isAfter(step: number, position: () => Position): boolean {
    const after = this.inputs.values[this.choosers[step]?.afterSlot ?? -1];
    return Boolean(after) && after === this.cursor(step, position());
  }

  json(step: number, variable: string): string {
    const { inputs, results } = this;
    const binding = this.bindings[step]?.get(variable) as Binding;
    if (binding.kind === 'value') {
      const { type, slot } = binding;
      return asJson(type, inputs.values[slot] ?? null, inputs.numbers?.has(slot));
    }
    if (binding.kind === 'output')
      return results[binding.step]?.outputs?.cells.get(binding.index) ?? 'null';
    const { link } = binding;
    const set = results[link.step]?.sets[link.set];
    const column = set ? findColumn(set.columns, link.column) : 0;
    const cells = Array.from({ length: set ? rowCountOf(set) : 0 }, (_, row) =>
      set?.cells.get(row * set.columns.length + column),
    );
    if (link.takes === 'one') return cells[0] ?? 'null';
    return `[${[...new Set(cells)].filter((cell) => cell !== 'null').join()}]`;
  }
}
