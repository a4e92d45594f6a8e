import { GatewayError, type ErrorCode } from '../base/errors.js';
import { Bytes } from '../values/results/bytes.js';
import { Cells } from '../values/results/cells.js';
import { responseTooLarge } from '../values/results/render.js';
import {
  findColumn,
  type Column,
  type ResultSet,
  type StepResult,
} from '../values/results/result-set.js';
import type { Sink } from './call.js';
import type { Expected, StepContract } from './contract.js';
import { noSuchColumn, runsForEach } from './links.js';

const PIECE_BYTES = 64 * 1024;

export interface Limits {
  readonly maxRows: number;
  readonly maxResponseBytes: number;
}

/** Adds the step's part to an error for the caller, and its file and line for the operator. */
export function blame(
  error: GatewayError,
  step: StepContract | undefined,
  line?: number,
): GatewayError {
  error.part ??= step?.part;
  error.diagnosis.file ??= step?.file;
  error.diagnosis.line ??= line;
  return error;
}

/** An error about a step. `deed` ends the sentence "The part x ...", as in `found no row`. */
export function stepError(
  step: StepContract | undefined,
  code: ErrorCode,
  deed: string,
): GatewayError {
  const subject = step?.part === undefined ? `The query ${step?.query}` : `The part ${step.part}`;
  return blame(
    new GatewayError(
      code,
      `${subject} ${deed}${deed.endsWith('?') ? '' : '.'}`.replace(/\.\.$/, '.'),
    ),
    step,
  );
}

export function tooManyRows(maxRows: number): GatewayError {
  return new GatewayError('result-too-large', `The result has over ${maxRows} rows.`);
}

/** Takes rows as they arrive, files them under their step, and checks counts and limits. */
export class Collector {
  steps: StepResult[] = [];
  rows = 0;
  /** The first check that failed. It outranks any later error, which it may have caused. */
  failure?: GatewayError;
  /** Whether the cells of the next row are wanted. */
  keeping = false;
  /** The cells of all result sets, one after the other. */
  readonly bytes = new Bytes();

  /** In a step that runs for each parent row: the row whose children come next. */
  parentRow = -1;

  private sets: ResultSet[] = [];
  /** How many result sets have come for that row. */
  private setsOfRow = 0;
  private counts: number[] = [];
  private expected?: Expected;
  /** How many bytes the column names will add to the reply, for the rows so far. */
  private overhead = 0;
  private rowOverhead = 0;

  constructor(
    private readonly contracts: readonly StepContract[],
    private readonly limits: Limits,
    private readonly onOverflow: (error: GatewayError) => void,
    private readonly sink?: Pick<Sink, 'take'>,
  ) {}

  /** The step whose results come next. */
  get current(): StepContract | undefined {
    return this.contracts[this.steps.length];
  }

  /** Every step has ended, and no more than that. */
  get isWhole(): boolean {
    return this.steps.length === this.contracts.length;
  }

  /** Only the first row of the current result set is wanted. */
  get wantsFirst(): boolean {
    return this.expected?.rows === 'first';
  }

  /** That first row has arrived, so a driver may stop reading the set. */
  get satisfied(): boolean {
    return this.wantsFirst && !this.keeping;
  }

  beginSet(columns: readonly Column[]): ResultSet {
    const { current } = this;
    const parents = current && runsForEach(current) ? [] : undefined;
    const [earlier] = this.sets;
    if (parents && ++this.setsOfRow === 1 && earlier) return this.resume(earlier, columns);
    const set = { columns, cells: new Cells(this.bytes), parents };
    for (const link of columns.length > 0 ? (current?.feeds ?? []) : []) {
      if (link.set !== this.sets.length || findColumn(columns, link.column) >= 0) continue;
      this.failure ??= noSuchColumn(link, columns);
    }
    this.expected = current?.expected?.[this.sets.length];
    this.keeping = this.expected !== undefined && !this.failure;
    this.rowOverhead = 0;
    for (const { name } of columns) this.rowOverhead += name.length + 4;
    // A list of bare values repeats no names.
    if (columns.length === 1) this.rowOverhead = 1;
    this.sets.push(set);
    this.counts.push(0);
    return set;
  }

  /** A driver that runs a step once for each parent row calls this before each run. */
  nextParent(): void {
    this.parentRow++;
    this.setsOfRow = 0;
  }

  /** A driver calls this for each row, after it has added the row's cells if they are wanted. */
  endRow(): void {
    const { expected, counts, limits } = this;
    const seen = ++(counts[counts.length - 1] as number);
    if (!expected || (expected.rows === 'first' && seen > 1)) return;
    if (expected.rows !== 'all') this.keeping = false;
    if (expected.rows === 'one' && seen === 2)
      this.fail('unexpected-result', 'found more than one row');
    this.sets.at(-1)?.parents?.push(this.parentRow);
    this.overhead += this.rowOverhead;
    if (++this.rows > limits.maxRows) {
      this.overflow(tooManyRows(limits.maxRows));
    } else if (this.bytes.length + this.overhead > limits.maxResponseBytes) this.overflow();
    else if (this.sink && this.bytes.length >= PIECE_BYTES) this.handOver(this.sink);
  }

  endStep(changes: number, outputs?: ResultSet): void {
    const { expected, earlyEnds } = this.current ?? {};
    const neverRan = this.parentRow < 0 && this.current !== undefined && runsForEach(this.current);
    if (expected && (neverRan || earlyEnds?.includes(this.sets.length))) {
      while (this.sets.length < expected.length) this.beginSet([]);
    }
    if (expected && this.sets.length !== expected.length) {
      const sets = `${this.sets.length} result set${this.sets.length === 1 ? '' : 's'}`;
      this.fail(
        'unexpected-result',
        `returned ${sets}, but its @returns lines call for ${expected.length}`,
      );
    } else if (expected?.some(({ needsRow }, at) => needsRow && this.counts[at] === 0)) {
      this.fail('not-found', 'found no row');
    }
    this.steps.push({ sets: this.sets, changes, outputs });
    this.sets = [];
    this.counts = [];
    this.parentRow = -1;
    this.setsOfRow = 0;
    this.expected = undefined;
    this.keeping = false;
  }

  /** Whether a row that has taken this many bytes so far is sure to exceed the reply's limit. */
  isOversized(wireBytes: number): boolean {
    // UTF-16 and hexadecimal take twice the room on the wire; the rest is slack for one read.
    return wireBytes > 2 * this.limits.maxResponseBytes + 2 ** 20;
  }

  overflow(error = responseTooLarge(this.limits.maxResponseBytes)): void {
    this.failure ??= blame(error, this.current);
    this.expected = undefined;
    this.keeping = false;
    this.onOverflow(this.failure);
  }

  private handOver(sink: Pick<Sink, 'take'>): void {
    const set = this.sets.at(-1) as ResultSet;
    if (!this.failure) sink.take(set);
    set.cells.offsets.length = 1;
    this.bytes.length = this.overhead = 0;
  }

  /** Continues a result set with the next parent row's run, so that all runs make one set. */
  private resume(set: ResultSet, columns: readonly Column[]): ResultSet {
    const isSame =
      columns === set.columns ||
      (columns.length === set.columns.length &&
        columns.every(({ name }, at) => name === set.columns[at]?.name));
    if (!isSame) this.fail('unexpected-result', 'has other columns for one row than for another');
    this.keeping = this.expected !== undefined && !this.failure;
    return set;
  }

  private fail(code: ErrorCode, deed: string): void {
    this.failure ??= stepError(this.current, code, deed);
  }
}
