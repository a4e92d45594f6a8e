import type { Access } from '../catalog/definitions.js';
import { stepError } from '../databases/collector.js';
import type { Batch, Binding, Step } from '../databases/database.js';
import { PartError, type Link } from '../databases/links.js';
import type { Database } from '../databases/pooled-database.js';
import type { FileProblem } from '../errors.js';
import type { Inputs, ParameterReader } from '../parameters/reader.js';
import { Misfit } from '../results/misfit.js';
import { render, type Gap } from '../results/render.js';
import type { StepResult } from '../results/result-set.js';
import { needsRow, rowsViews, type View } from '../results/view.js';
import { SourceError, unquote } from '../sql/tokens.js';
import { strongest } from '../sql/transactions.js';
import { RequestValues } from './asked.js';
import { earlyEnds, expectedSets } from './expected.js';
import { Programs } from './programs.js';
import { PROJECTED, SORT } from './query-unit.js';
import { statementsOf } from './rewrite.js';
import { allocate } from './slots.js';
import type { Unit, UnitStep } from './unit.js';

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
  /** Some nest has `match`. */
  readonly restricts: boolean;
  readonly view: View;
  readonly parameters: ParameterReader;
  /** The batch as it is with no `sort`. */
  readonly batch: Batch;
  readonly programs: Programs;

  private readonly bindings: readonly ReadonlyMap<string, Binding>[];
  private readonly sortSlots: readonly (number | undefined)[];
  private spare?: Programs;

  /** Throws a `SourceError` if the database cannot take the unit. */
  constructor(
    identity: Identity,
    readonly unit: Unit,
    private readonly database: Database,
  ) {
    const { reader, bindings, names, links } = allocate(unit);
    ({ name: this.name, file: this.file, description: this.description } = identity);
    ({ access: this.access, timeoutMs: this.timeoutMs, view: this.view } = unit);
    this.parameters = reader;
    this.guarded = unit.access.roles.length > 0 || reader.open.length < reader.all.length;
    this.writes = unit.steps.some(({ query }) => query.writes);
    this.restricts = unit.steps.some(({ parent }) => parent?.match);
    this.bindings = unit.steps.map(
      (step) =>
        new Map(step.arguments.map((each) => [each.variable, bindings.get(each) as Binding])),
    );
    this.sortSlots = this.bindings.map((own) => {
      const binding = own.get(SORT);
      return binding?.kind === 'value' ? binding.slot : undefined;
    });
    this.batch = {
      steps: unit.steps.map((step, index) => this.toStep(step, index, links)),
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

  /** The same programs with no `match` restricted, for when the database refuses the others. */
  get unrestricted(): Programs {
    const steps = this.batch.steps.map((step) =>
      step.parent?.match ? { ...step, parent: undefined } : step,
    );
    return (this.spare ??= new Programs(
      { ...this.batch, steps },
      this.unit.steps,
      this.sortSlots,
      this.database,
    ));
  }

  render(results: readonly StepResult[], inputs: Inputs, maxBytes: number, gaps: Gap[]): Buffer {
    try {
      return render(
        this.view,
        results,
        new RequestValues(this.bindings, inputs, results),
        maxBytes,
        gaps,
      );
    } catch (error) {
      if (!(error instanceof Misfit)) throw error;
      throw stepError(this.batch.steps[error.step ?? 0], error.code, error.message);
    }
  }

  private toStep(step: UnitStep, index: number, links: readonly Link[]): Step {
    const { query, part, parent } = step;
    const outputs = query.parameters.filter(({ output }) => output);
    const bindings = new Map(
      [...(this.bindings[index] ?? [])].filter(
        ([name]) => name !== SORT && !name.startsWith(PROJECTED),
      ),
    );
    for (const [at, { name, type }] of outputs.entries()) {
      bindings.set(`@${name.toLowerCase()}`, { kind: 'output', step: index, index: at, type });
    }
    const contract = { query: query.name, file: query.file, part, expected: expectedSets(step) };
    return {
      ...contract,
      earlyEnds: earlyEnds(step, this.database.dialect.syntax),
      feeds: links.filter((link) => link.step === index),
      parent,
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
