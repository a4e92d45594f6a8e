// What the gateway and its SQLite child processes say to each other.
import type { Diagnosis, ErrorCode } from '../../../base/errors.js';
import type { Limits } from '../../collector.js';
import type { Description, StepContract } from '../../contract.js';
import type { Link } from '../../links.js';
import type { StoredTable } from '../schema.js';
import type { Lookup } from '../sql/by-key.js';
import type { Piece } from './export-run.js';
import type { Packed } from './packing.js';

/** Starts the key of each value of the session context, among the bound ones. */
export const CONTEXT = 'context:';

export type Bound = Record<string, string | number | bigint | Uint8Array | null>;

export interface WorkerStatement {
  readonly sql: string;
  /** The select that it was derived from. A subquery would change the names of its columns. */
  readonly source?: string;
  /** What the gateway has rewritten in it, and what that was. */
  readonly renames: readonly (readonly [string, string])[];
  /** What to run in its place if these columns hold the table's primary key. */
  readonly byKey?: Lookup & { readonly sql: string };
  readonly line: number;
  readonly changesRows: boolean;
  /** It may change the schema, which prepared statements remember. */
  readonly defines: boolean;
  readonly mayAddNulls: boolean;
}

export interface WorkerStep extends StepContract {
  readonly statements: readonly WorkerStatement[];
  readonly makesTempObjects: boolean;
  /** The columns of earlier steps that it takes. */
  readonly links: readonly Link[];
  /** For `match`: the place of the statement to restrict, or why there is none. */
  readonly restricts?: number | string;
}

/** A file, as one connection has it open. */
export interface Opened {
  readonly path: string;
  readonly writes: boolean;
  readonly lockWaitMs: number;
}

export interface Questions {
  /** `steps` is JSON, which crosses faster than objects. A write is left open, for `end` to settle once the reply has been built. */
  run(steps: string, values: Bound, limits: Limits): Packed;
  end(commit: boolean): void;
  /** Several reads, each with the place of its steps among `programs`. */
  runAll(
    programs: readonly string[],
    reads: readonly (readonly [program: number, values: Bound, limits: Limits])[],
  ): Packed;
  /** Begins an export, and gives its first piece. `more` gives each further one. */
  stream(step: WorkerStep, values: Bound, limits: Limits): Piece;
  more(): Piece;
  describe(step: WorkerStep): Description;
  script(sql: string): void;
  /** These two run within a transaction that is held. */
  exec(sql: string): void;
  runHeld(steps: string, values: Bound, limits: Limits, writes: boolean): Packed;
  tables(): string[];
  table(name: string): StoredTable;
}

export interface Question {
  /** With none, the child only closes its file. */
  readonly name?: keyof Questions;
  readonly args: readonly unknown[];
  /** The file to turn to first. */
  readonly opens?: Opened;
}

export interface Failed {
  readonly code: ErrorCode;
  readonly message: string;
  readonly part?: string;
  readonly diagnosis: Diagnosis;
}

export type Answer = { readonly value: unknown } | { readonly error: Failed };
