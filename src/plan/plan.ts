import { LRUCache } from 'lru-cache';
import type { Access } from '../catalog/definitions.js';
import { stepError } from '../databases/collector.js';
import type { Batch, Binding, Program, Step } from '../databases/database.js';
import type { Database } from '../databases/pooled-database.js';
import type { Parameter } from '../parameters/parameter.js';
import { ParameterReader } from '../parameters/reader.js';
import { schemaOf } from '../parameters/schema.js';
import { Misfit } from '../results/misfit.js';
import { render } from '../results/render.js';
import type { StepResult } from '../results/result-set.js';
import { needsRow, rowsViews, type View } from '../results/view.js';
import { SourceError, unquote } from '../sql/tokens.js';
import { typeName, type Value } from '../sql/types.js';
import { mergeParameters } from './merge.js';
import { SORT } from './query-unit.js';
import { expectedSets, mayBeSilent, statementsOf } from './steps.js';
import type { Argument, Unit, UnitStep } from './unit.js';

const MAX_SORT_ORDERS = 32;

export interface Identity {
  readonly name: string;
  readonly file: string;
  readonly description: string;
}

/** Gives each value of the batch its place. Steps that read one parameter as one type share it. */
function allocate(unit: Unit): {
  reader: ParameterReader;
  bindings: Map<Argument, Binding>;
  names: string[];
} {
  const bindings = new Map<Argument, Binding>();
  const constants: Value[] = [];
  const names: string[] = [];
  const take = (name: string, value: Value): number => (
    names.push(name),
    constants.push(value) - 1
  );

  const parameters = [...mergeParameters(unit.steps).values()].map(({ merged, declared }) => {
    const slots = new Map<string, number>();
    const uses = new Map<Parameter, number>();
    for (const [argument, own] of declared) {
      const kind = `${typeName(own.type)} ${own.type.kind} ${own.sortable?.join()}`;
      const slot = slots.get(kind) ?? take(merged.name, null);
      slots.set(kind, slot);
      uses.set(own, slot);
      bindings.set(argument, { kind: 'value', slot, type: own.type });
    }
    return { merged, uses: [...uses].map(([own, slot]) => ({ declared: own, slot })) };
  });
  for (const argument of unit.steps.flatMap((step) => step.arguments)) {
    const { source, declared } = argument;
    if (source.kind === 'output') bindings.set(argument, { ...source, type: declared.type });
    if (source.kind !== 'constant') continue;
    const value = source.value === null ? null : schemaOf(declared).parse(source.value);
    bindings.set(argument, {
      kind: 'value',
      slot: take(declared.name, value),
      type: declared.type,
    });
  }
  return { reader: new ParameterReader(parameters, constants), bindings, names };
}

/** A query or composition, ready to run: all that does not depend on a request is done here. */
export class Plan {
  readonly name: string;
  readonly file: string;
  readonly description: string;
  readonly access: Access;
  /** A role or a claim asks for a token even when tokens are switched off. */
  readonly guarded: boolean;
  readonly timeoutMs?: number;
  readonly writes: boolean;
  readonly view: View;
  readonly parameters: ParameterReader;
  /** The batch as it is with no `sort`. */
  readonly batch: Batch;
  readonly program: Program;

  private readonly sortSlots: readonly (number | undefined)[];
  private sorted?: LRUCache<string, Program>;

  /** Throws a `SourceError` if the database cannot take the unit. */
  constructor(
    identity: Identity,
    readonly unit: Unit,
    private readonly database: Database,
  ) {
    const { reader, bindings, names } = allocate(unit);
    ({ name: this.name, file: this.file, description: this.description } = identity);
    ({ access: this.access, timeoutMs: this.timeoutMs, view: this.view } = unit);
    this.parameters = reader;
    this.guarded = unit.access.roles.length > 0 || reader.open.length < reader.all.length;
    this.writes = unit.steps.some(({ query }) => query.writes);
    this.sortSlots = unit.steps.map((step) => {
      const sort = step.arguments.find(({ variable }) => variable === SORT);
      const binding = sort && bindings.get(sort);
      return binding?.kind === 'value' ? binding.slot : undefined;
    });
    this.batch = {
      steps: unit.steps.map((step, index) => this.toStep(step, index, bindings)),
      names,
      writes: this.writes,
      mayFailLate: rowsViews(this.view).some(({ nests }) =>
        nests.some(({ view }) => needsRow(view.shape)),
      ),
    };
    this.program = database.compile(this.batch);
  }

  /** The SQL is the same for all values but `sort`, which chooses among the listed columns. */
  programFor(values: readonly Value[]): Program {
    if (!this.sortSlots.some((slot) => slot !== undefined && values[slot])) return this.program;
    this.sorted ??= new LRUCache({ max: MAX_SORT_ORDERS });
    const sorts = this.sortSlots.map((slot) =>
      slot === undefined ? '' : ((values[slot] ?? '') as string),
    );

    const key = sorts.join('\n');
    let program = this.sorted.get(key);
    if (!program) {
      const steps = this.batch.steps.map((step, at) => {
        const [source, sort] = [this.unit.steps[at], sorts[at]];
        return source && sort
          ? { ...step, statements: statementsOf(source, this.database.dialect, sort) }
          : step;
      });
      program = this.database.compile({ ...this.batch, steps });
      this.sorted.set(key, program);
    }
    return program;
  }

  render(results: readonly StepResult[], maxBytes: number): Buffer {
    try {
      return render(this.view, results, maxBytes);
    } catch (error) {
      if (!(error instanceof Misfit)) throw error;
      throw stepError(this.batch.steps[error.step ?? 0], error.code, error.message);
    }
  }

  private toStep(step: UnitStep, index: number, all: ReadonlyMap<Argument, Binding>): Step {
    const { query, part } = step;
    const outputs = query.parameters.filter(({ output }) => output);
    const bindings = new Map<string, Binding>();
    for (const argument of step.arguments) {
      if (argument.variable !== SORT) bindings.set(argument.variable, all.get(argument) as Binding);
    }
    for (const [at, { name, type }] of outputs.entries()) {
      bindings.set(`@${name.toLowerCase()}`, { kind: 'output', step: index, index: at, type });
    }
    const contract = { query: query.name, file: query.file, part, expected: expectedSets(step) };
    return {
      ...contract,
      mayBeSilent: mayBeSilent(step),
      showsChanges: step.results.some(({ shape }) => shape.kind === 'affected'),
      statements: this.derive(step, index),
      bindings,
      outputs,
    };
  }

  private derive(step: UnitStep, index: number): Step['statements'] {
    const { dialect } = this.database;
    try {
      // Sorting by every listed column finds at load time what a caller's `sort` would run into.
      if (this.sortSlots[index] !== undefined) {
        statementsOf(step, dialect, step.query.sortable.map(unquote).join(','));
      }
      return statementsOf(step, dialect, '');
    } catch (error) {
      if (!(error instanceof SourceError) || step.part === undefined) throw error;
      throw new PartError(step.part, `${step.part} (${step.query.file}): ${error.message}`);
    }
  }
}

/** A fault of a part as its composition uses it, so it is the composition's to mend. */
export class PartError extends SourceError {
  constructor(
    readonly part: string,
    message: string,
  ) {
    super(message);
  }
}
