import type { Access } from '../catalog/definitions.js';
import { stepError } from '../databases/collector.js';
import type { Batch, Binding, Step } from '../databases/database.js';
import type { Database } from '../databases/pooled-database.js';
import type { FileProblem } from '../errors.js';
import type { ParameterReader } from '../parameters/reader.js';
import { Misfit } from '../results/misfit.js';
import { render, type Window } from '../results/render.js';
import type { StepResult } from '../results/result-set.js';
import { needsRow, rowsViews, type View } from '../results/view.js';
import { SourceError, unquote } from '../sql/tokens.js';
import { strongest } from '../sql/transactions.js';
import type { Value } from '../sql/types.js';
import { earlyEnds, expectedSets } from './expected.js';
import { Programs } from './programs.js';
import { PAGE, PAGE_SIZE, SORT } from './query-unit.js';
import { statementsOf } from './rewrite.js';
import { allocate } from './slots.js';
import type { Argument, Unit, UnitStep } from './unit.js';

export interface Identity {
  readonly name: string;
  readonly file: string;
  readonly description: string;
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
  readonly programs: Programs;

  private readonly sortSlots: readonly (number | undefined)[];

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
      isolation: strongest(unit.steps.map(({ query }) => query.isolation)),
      mayFailLate: rowsViews(this.view).some(({ nests }) =>
        nests.some(({ view }) => needsRow(view.shape)),
      ),
    };
    this.programs = new Programs(this.batch, unit.steps, this.sortSlots, database);
  }

  /** What is doubtful in the plan's files, or in how they are put together. */
  get warnings(): FileProblem[] {
    return [
      ...this.unit.steps.flatMap(({ query }) => query.warnings),
      ...(this.programs.usual.warnings ?? []),
    ];
  }

  render(results: readonly StepResult[], values: readonly Value[], maxBytes: number): Buffer {
    const windowOf = (step: number): Window => {
      const read = (variable: string): number => {
        const binding = this.batch.steps[step]?.bindings.get(variable);
        if (binding?.kind === 'output')
          return Number(results[binding.step]?.outputs?.cells.get(binding.index));
        return Number(binding && values[binding.slot]);
      };
      return { page: read(PAGE), pageSize: read(PAGE_SIZE) };
    };
    try {
      return render(this.view, results, windowOf, maxBytes);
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
      earlyEnds: earlyEnds(step, this.database.dialect.syntax),
      writes: query.writes,
      meantFor: query.meantFor,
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
        statementsOf(step, dialect, { sort: step.query.sortable.map(unquote).join(',') });
      }
      return statementsOf(step, dialect, { sort: '' });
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
