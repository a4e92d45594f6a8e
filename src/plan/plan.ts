import { GatewayError, type Diagnosis, type FileProblem } from '../base/errors.js';
import { NO_ANNOTATIONS, type Annotations } from '../catalog/annotations.js';
import type { Access, Route } from '../catalog/definitions.js';
import { stepError } from '../databases/collector.js';
import type { Batch, Binding, Dialect, Step } from '../databases/contract.js';
import type { Database } from '../databases/database.js';
import { PartError, type Link } from '../databases/links.js';
import { SourceError, unquote } from '../sql/tokens.js';
import { strongest } from '../sql/transactions.js';
import type { Claims } from '../values/claims.js';
import type { Given, Inputs, ParameterReader } from '../values/parameters/reader.js';
import { render, type Gap } from '../values/results/render.js';
import type { StepResult } from '../values/results/result-set.js';
import { hasProjection, Misfit, rowsViews, type View } from '../values/results/view.js';
import { Chooser, withPositions, type Chosen } from './chooser.js';
import { earlyEnds, expectedSets } from './expected.js';
import type { Kept } from './kept.js';
import { legsOf, type Leg } from './legs.js';
import { allocate } from './parameters.js';
import type { Programs } from './programs.js';
import { RequestValues } from './request-values.js';
import { statementsOf } from './rewrite.js';
import type { Unit, UnitStep } from './unit.js';

/** What a plan keeps of its file. A caller's batch has no file, and so no annotations. */
export interface Identity {
  readonly name: string;
  readonly file: string;
  readonly description: string;
  readonly annotations?: Annotations;
}

/** What plans depend on, beyond their files. */
export interface Surroundings {
  /** Gives the database of that name, or with no name the main one. */
  readonly databaseOf: (name?: string) => Database;
  /** The names in the session context. */
  readonly context: readonly string[];
  readonly camel: boolean;
  readonly kept: Kept;
}

/** What `@export` streams. */
export interface Exported {
  readonly plan: Plan;
  readonly maxRows: number;
}

/** What a request can ask for: a plan, or a caller's batch, which is planned only once access is granted. */
export interface Runnable extends Pick<
  Plan,
  'name' | 'writes' | 'guarded' | 'access' | 'exported'
> {
  /** The key of the part whose own file asks for these roles, if one does. */
  partNeeding(roles: readonly string[]): string | undefined;
  planned(): Plan;
}

/** A query or composition, ready to run: all that does not depend on a request is done here. */
export class Plan implements Runnable {
  readonly name: string;
  readonly file: string;
  readonly description: string;
  /** Those of its own file. `unit.allAnnotations` has its parts' too. */
  readonly annotations: Annotations;
  readonly access: Access;
  /** A role or a claim asks for a token even when tokens are switched off. */
  readonly guarded: boolean;
  readonly timeoutMs?: number;
  readonly writes: boolean;
  /** Its reply comes from a projection, in whole or in part. */
  readonly projects: boolean;
  readonly view: View;
  readonly parameters: ParameterReader;
  /** The batch as it is with no sort, filter or cursor from a request. */
  readonly batch: Batch;
  readonly legs: readonly Leg[];

  private readonly bindings: readonly ReadonlyMap<string, Binding>[];
  private readonly choosers: readonly Chooser[];
  private readonly takesCursor: boolean;
  /** Why every request fails, if one of its queries has a guard that could not be read. */
  private readonly refusal?: Diagnosis;

  /** Throws a `SourceError` if the database cannot take the unit. */
  constructor(
    identity: Identity,
    readonly unit: Unit,
    private readonly surroundings: Surroundings,
    readonly exported?: Exported,
  ) {
    const { reader, bindings, names, links } = allocate(unit);
    ({ name: this.name, file: this.file, description: this.description } = identity);
    this.annotations = identity.annotations ?? NO_ANNOTATIONS;
    this.refusal = refusalIn(unit);
    ({ access: this.access, timeoutMs: this.timeoutMs, view: this.view } = unit);
    this.parameters = reader;
    this.guarded = unit.access.roles.length > 0 || reader.open.length < reader.all.length;
    this.writes = unit.steps.some(({ query }) => query.writes);
    this.projects = hasProjection(this.view);
    this.bindings = unit.steps.map(
      (step) =>
        new Map(step.arguments.map((each) => [each.variable, bindings.get(each) as Binding])),
    );
    this.choosers = unit.steps.map((step, at) =>
      inPart(
        step,
        () => new Chooser(step, at, this.bindings[at] ?? new Map(), this.dialectOf(step).syntax),
      ),
    );
    this.takesCursor = this.choosers.some(({ afterSlot }) => afterSlot !== undefined);
    this.batch = {
      origin: {},
      steps: unit.steps.map((step, index) => this.toStep(step, index, links)),
      names,
      context: surroundings.context,
      writes: this.writes,
      isolation: strongest(unit.steps.map(({ query }) => query.isolation)),
      mayFailLate: rowsViews(this.view).some(({ nests }) =>
        nests.some(({ view }) => view.shape.needsRow),
      ),
    };
    this.legs = legsOf(this.batch, unit.steps, this.choosers, surroundings);
  }

  get routes(): readonly Route[] {
    return this.annotations.route;
  }

  /** How long its reply is cached. */
  get cacheMs(): number | undefined {
    return this.annotations.cache?.ttlMs;
  }

  /** The line of its `@tool`, if it has one. */
  get toolAt(): number | undefined {
    return this.annotations.lines.tool;
  }

  /** The programs of its first leg. A single query has only that leg. */
  get programs(): Programs {
    return (this.legs[0] as Leg).programs;
  }

  /** What is doubtful in the plan's files, or in how they are put together. */
  get warnings(): FileProblem[] {
    return [
      ...this.unit.steps.flatMap(({ query }) => query.warnings),
      ...this.legs.flatMap(({ programs }) => programs.usual.warnings ?? []),
    ];
  }

  partNeeding(roles: readonly string[]): string | undefined {
    return this.unit.steps.find(({ query }) => query.access.roles.includes(roles))?.part;
  }

  planned(): Plan {
    return this;
  }

  /** Checks what a caller has sent. */
  read(given: Given, claims: Claims | undefined): Inputs {
    if (this.refusal) {
      const message = 'The query has a fault in its file. The log has the cause.';
      throw new GatewayError('query-failed', message, { diagnosis: { ...this.refusal } });
    }
    const inputs = this.parameters.read(given, claims);
    return this.takesCursor ? withPositions(inputs, this.choosers, this.batch.names) : inputs;
  }

  render(results: readonly StepResult[], inputs: Inputs, maxBytes: number, gaps: Gap[]): Buffer {
    try {
      return render(
        this.view,
        results,
        new RequestValues(this.bindings, this.choosers, inputs, results),
        maxBytes,
        gaps,
      );
    } catch (error) {
      if (!(error instanceof Misfit)) throw error;
      throw stepError(this.batch.steps[error.step ?? 0], error.code, error.message);
    }
  }

  private dialectOf({ query }: UnitStep): Dialect {
    return this.surroundings.databaseOf(query.database).dialect;
  }

  private toStep(step: UnitStep, index: number, links: readonly Link[]): Step {
    const { query, part, parent } = step;
    const outputs = query.parameters.filter(({ output }) => output);
    const { constants } = this.parameters;
    const chooser = this.choosers[index] as Chooser;
    const chosen = chooser.choose(constants);
    const bindings = chooser.bindingsFor(this.bindings[index] ?? new Map(), chosen, constants);
    for (const [at, { name, type }] of outputs.entries()) {
      bindings.set(`@${name.toLowerCase()}`, { kind: 'output', step: index, index: at, type });
    }
    for (const binding of bindings.values())
      checkReceiver(binding, query.file, this.dialectOf(step));
    const contract = { query: query.name, file: query.file, part, expected: expectedSets(step) };
    return {
      ...contract,
      earlyEnds: earlyEnds(step, this.dialectOf(step).syntax),
      feeds: links.filter((link) => link.step === index),
      parent,
      writes: query.writes,
      meantFor: query.meantFor,
      showsChanges: step.results.some(({ shape }) => shape.form === 'affected'),
      statements: inPart(step, () => this.derive(step, chooser, chosen)),
      bindings,
      outputs,
    };
  }

  private derive(step: UnitStep, { sortSlot }: Chooser, chosen: Chosen): Step['statements'] {
    const dialect = this.dialectOf(step);
    // Sorting by every listed column finds at load time what a caller's `sort` would run into.
    if (sortSlot !== undefined)
      statementsOf(step, dialect, {
        ...chosen,
        sort: step.query.annotations.sort.map(unquote).join(','),
      });
    return statementsOf(step, dialect, { ...chosen, sort: '' });
  }
}

function refusalIn({ steps }: Unit): Diagnosis | undefined {
  for (const { query } of steps) {
    const guard = query.annotations.ignored.find(({ failsRequests }) => failsRequests);
    if (guard) return { file: query.file, line: guard.line, message: guard.message };
  }
  return undefined;
}

/** In `@a + @b` or `@a < @b`, a passed number would be taken for text. */
function checkReceiver(binding: Binding, file: string, { typedValues }: Dialect): void {
  if (typedValues || binding.kind !== 'link' || binding.type.kind !== 'undeclared') return;
  const { part, parameter, label } = binding.link;
  if (!binding.type.uses.includes('paired')) return;
  throw new PartError(
    part,
    `${parameter} needs a type to take ${label}. Add "-- @param ${parameter} TYPE" to ${file}.`,
  );
}

/** Runs `work`, and reports its fault against the composition, since the query alone has loaded. */
function inPart<T>({ part, query }: UnitStep, work: () => T): T {
  try {
    return work();
  } catch (error) {
    if (!(error instanceof SourceError) || part === undefined) throw error;
    throw new PartError(part, `${part} (${query.file}): ${error.message}`);
  }
}
