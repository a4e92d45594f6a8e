import { LRUCache } from 'lru-cache';
import { hasResultSet } from '../catalog/definitions.js';
import type { Batch, Binding, Program, Step } from '../databases/contract.js';
import type { Database } from '../databases/database.js';
import { slotTypes } from '../databases/value-checks.js';
import type { SqlType, UndeclaredType } from '../sql/types.js';
import type { Inputs } from '../values/parameters/reader.js';
import type { Column, StepResult } from '../values/results/result-set.js';
import type { Shape } from '../values/results/shapes.js';
import type { Chooser, Chosen } from './chooser.js';
import { setPlaces } from './expected.js';
import { selectOfTotal, statementsOf } from './rewrite.js';
import type { UnitStep } from './unit.js';

/** Callers choose the sort, the filters and the values, so the programs that follow from them are bounded. */
const MAX_PROGRAMS = 128;

function sameColumns(a: readonly Column[] | undefined, b: readonly Column[]): boolean {
  const same = ({ name, ordering }: Column, at: number): boolean =>
    name === a?.[at]?.name && ordering === a[at].ordering;
  return a?.length === b.length && b.every(same);
}

/**
 * The programs of one plan. Its SQL is the same for all requests, but for three things: the caller's
 * choices, the kinds of value in undeclared parameters, and what is known of a page's columns.
 */
export class Programs {
  /** With no sort, before any request. */
  readonly usual: Program;
  /** Some step's order depends on the columns that it returns. */
  readonly learns: boolean;
  private readonly undeclared: readonly (readonly [slot: number, type: UndeclaredType])[];
  private readonly known: (readonly Column[] | undefined)[][];
  private readonly isFixed: boolean;
  private others?: LRUCache<string, Program>;

  constructor(
    private readonly batch: Batch,
    private readonly sources: readonly UnitStep[],
    private readonly choosers: readonly Chooser[],
    private readonly database: Database,
  ) {
    this.undeclared = [...slotTypes(batch)].flatMap(([slot, type]) =>
      type.kind === 'undeclared' ? [[slot, type] as const] : [],
    );
    this.known = sources.map(() => []);
    this.learns = sources.some(isLearner);
    this.isFixed =
      !this.learns && this.undeclared.length === 0 && choosers.every(({ isFixed }) => isFixed);
    this.usual = this.compile(batch.steps, this.settle({ values: [] }));
  }

  /** `leavesTies` gives the program that relies on nothing that was learnt. */
  for(inputs: Inputs, leavesTies = false): Program {
    if (this.isFixed) return this.usual;
    const chosen = this.choosers.map((chooser) => chooser.choose(inputs));
    const types = this.settle(inputs);
    const key = `${leavesTies} ${chosen.map((each) => each.key).join('\n')} ${types.size > 0 ? JSON.stringify([...types.values()]) : ''}`;
    this.others ??= new LRUCache({ max: MAX_PROGRAMS });
    let program = this.others.get(key);
    if (!program) {
      const steps = this.batch.steps.map((step, at) => {
        const choices = {
          ...(chosen[at] as Chosen),
          known: leavesTies ? undefined : this.known[at],
          leavesTies,
        };
        const statements = statementsOf(
          this.sources[at] as UnitStep,
          this.database.dialect,
          choices,
        );
        const bindings = (this.choosers[at] as Chooser).bindingsFor(step.bindings, choices, inputs);
        return { ...step, statements, bindings, known: choices.known };
      });
      this.others.set(key, (program = this.compile(steps, types, inputs.values.length)));
    }
    return program;
  }

  /** How many programs are kept for the choices of earlier requests. */
  get cached(): number {
    return this.others?.size ?? 0;
  }

  /** Notes the columns of the results whose order depends on them. */
  learn(results: readonly StepResult[]): void {
    for (const [at, source] of this.sources.entries()) {
      if (!isLearner(source)) continue;
      const sets = results[at]?.sets ?? [];
      const known = this.known[at] as (readonly Column[] | undefined)[];
      const declared = source.results.filter(hasResultSet);
      for (const [index, place] of setPlaces(declared).entries()) {
        const columns = sets[place]?.columns ?? [];
        const total = declared[index]?.shape.rewrite === 'page' && sets[place + 1]?.columns[0];
        const select = total ? selectOfTotal(total.name) : index;
        if (columns.length === 0 || sameColumns(known[select], columns)) continue;
        known[select] = columns;
        this.others?.clear();
      }
    }
  }

  private settle({ values, numbers }: Inputs): Map<number, SqlType> {
    const { dialect } = this.database;
    const types = new Map<number, SqlType>();
    for (const [slot, type] of this.undeclared) {
      const text = values[slot] as string | null | undefined;
      types.set(slot, dialect.settle(type, text, numbers?.has(slot) ?? false));
    }
    return types;
  }

  private compile(steps: readonly Step[], types: ReadonlyMap<number, SqlType>, slots = 0): Program {
    const { names } = this.batch;
    const settled = (binding: Binding): Binding => {
      const { type } = binding;
      if (binding.kind === 'value') return { ...binding, type: types.get(binding.slot) ?? type };
      // Another step gives its value, which is not known here.
      return type.kind === 'undeclared'
        ? { ...binding, type: this.database.dialect.settle(type, undefined, false) }
        : binding;
    };
    return this.database.compile({
      ...this.batch,
      // The values of cursors come last.
      names: [...names, ...Array<string>(Math.max(0, slots - names.length)).fill('after')],
      steps: steps.map((step) => {
        const bindings = [...step.bindings].map(([name, each]) => [name, settled(each)] as const);
        return { ...step, bindings: new Map(bindings) };
      }),
    });
  }
}

function isLearner({ query, results }: UnitStep): boolean {
  const has = (rewrite: Shape['rewrite']): boolean =>
    results.some(({ shape }) => shape.rewrite === rewrite);
  return has('page') || (!has('cursor') && query.key.length + query.filters.length > 0);
}
