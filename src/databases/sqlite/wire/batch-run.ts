import type { Statement } from 'better-sqlite3';
import type { Cells } from '../../../values/results/cells.js';
import { blame, Collector, type Limits } from '../../collector.js';
import { isLinked, reasonOf, runsForEach, type Parent, type Unrestricted } from '../../links.js';
import { translate } from './errors.js';
import type { Bound, WorkerStatement, WorkerStep } from './messages.js';
import type { Ran } from './packing.js';
import { Passing } from './passing.js';
import type { Ready, Statements } from './statements.js';
import type { Encoder, Stored } from './values.js';

/** What a run needs of its session. */
export interface Host {
  readonly statements: Statements;
  /** Should the transaction be rolled back, nothing prepared after its DDL may outlive it. */
  distrustSchema(): void;
  dropTempObjects(): void;
}

/** Adds a row's cells, if they are wanted. */
export function addCells(
  results: Collector,
  cells: Cells,
  encoders: readonly Encoder[],
  row: readonly Stored[],
  { maxResponseBytes }: Limits,
): void {
  for (let at = 0; results.keeping && at < encoders.length; at++) {
    const value = row[at] as Stored;
    const isNumber = typeof value === 'number' || typeof value === 'bigint';
    if (!isNumber && (value?.length ?? 0) > maxResponseBytes) return results.overflow();
    (encoders[at] as Encoder)(cells.bytes, value);
    cells.end();
  }
}

/** All rows in one call, which is far quicker than a call for each, but which no limit can stop. */
function atOnce(statement: Statement, values: Bound): Iterable<unknown> {
  try {
    return statement.all(values);
  } catch {
    // A check of an earlier row may outrank this error.
    return statement.iterate(values);
  }
}

/** One run of a batch's steps, inside the session's transaction. */
export class BatchRun {
  private readonly results: Collector;
  private readonly passing?: Passing;
  private unrestricted?: Unrestricted[];
  /** How many result sets the step has begun in this run of it. */
  private sets = 0;

  constructor(
    private readonly steps: readonly WorkerStep[],
    private readonly limits: Limits,
    private readonly host: Host,
    /** It only selects, and its process is ended unless it is quick. */
    private readonly isInGroup: boolean,
  ) {
    this.results = new Collector(steps, limits, () => undefined);
    if (isLinked(steps)) {
      this.passing = new Passing(steps, this.results);
    }
  }

  run(values: Bound): Ran {
    const { results, passing } = this;
    for (const step of this.steps) {
      let changes = 0;
      for (const own of passing?.runs(step, values) ?? [values]) changes = this.runStep(step, own);
      results.endStep(changes);
      if (results.failure) throw results.failure;
    }
    const { steps, rows, bytes } = results;
    return { steps, rows, bytes, unrestricted: this.unrestricted };
  }

  private runStep(step: WorkerStep, values: Bound): number {
    const { results, host } = this;
    let changes = 0;
    let defined = false;
    this.sets = 0;
    for (const statement of step.statements) {
      try {
        if (defined) host.statements.clear();
        defined ||= statement.defines;
        const count = this.runStatement(step, statement, values);
        if (statement.changesRows) changes = count;
      } catch (error) {
        throw results.failure ?? blame(translate(error), step, statement.line);
      } finally {
        if (defined) host.distrustSchema();
      }
    }
    if (step.makesTempObjects) host.dropTempObjects();
    if (defined) host.statements.clear();
    return changes;
  }

  private ready(
    { restricts, statements: all, parent }: WorkerStep,
    source: WorkerStatement,
  ): Ready {
    const { statements } = this.host;
    let reason = source === all[0] && typeof restricts === 'string' ? restricts : undefined;
    try {
      if (typeof restricts === 'number' && source === all[restricts]) {
        return statements.restricted(source, parent as Parent, this.passing as Passing);
      }
    } catch (error) {
      reason = reasonOf(error);
    }
    if (reason) (this.unrestricted ??= []).push({ step: this.results.steps.length, reason });
    return statements.get(source);
  }

  /** Returns how many rows the statement returned or changed. */
  private runStatement(step: WorkerStep, source: WorkerStatement, values: Bound): number {
    const { results, limits } = this;
    const { statement, columns, encoders } = this.ready(step, source);
    if (!statement.reader) return statement.run(values).changes;
    const { cells } = results.beginSet(columns);
    const keep = this.passing?.keeper({ step: results.steps.length, set: this.sets++ }, columns);
    const wantsOne = runsForEach(step) && step.parent?.showsFirst;
    const readsAll = this.isInGroup && !wantsOne && !results.wantsFirst;
    const rows = readsAll ? atOnce(statement, values) : statement.iterate(values);
    let count = 0;
    for (const row of rows as Iterable<Stored[]>) {
      addCells(results, cells, encoders, row, limits);
      if (results.keeping) keep?.(row);
      results.endRow();
      count++;
      if (results.failure) throw results.failure;
      if ((results.satisfied || wantsOne) && !source.changesRows) break;
    }
    return count;
  }
}
