import type { FileProblem, GatewayError } from '../base/errors.js';
import type { KnownColumn, SelectRules } from '../sql/select/model.js';
import type { Statement } from '../sql/statements.js';
import type { Isolation } from '../sql/transactions.js';
import type { SqlType, UndeclaredType } from '../sql/types.js';
import type { Column } from '../values/results/result-set.js';
import type { Attempt, Cancellation } from './call.js';
import type { Link, Parent } from './links.js';
import type { Table, TableName } from './table.js';

/** What the rest of the gateway may know about a database's SQL. */
export interface Dialect extends SelectRules {
  /** As in `name.mssql.sql`. */
  readonly name: string;
  readonly outputParameters: boolean;
  readonly arrays?: boolean;
  /** A value brings its type along, so a parameter needs none. */
  readonly typedValues?: boolean;
  /** The column type for text of any length. */
  readonly longText: string;
  /** Ends the `create table` of the gateway's own, whose rows no query must notice. */
  readonly tableOptions?: string;
  /** The type to bind one value of an undeclared parameter as. `isNumber`: it came as a JSON number. Before any request there is no value. */
  settle(type: UndeclaredType, value: string | null | undefined, isNumber: boolean): SqlType;
}

/** Where a step's `@name` gets its value. */
export type Binding =
  | { readonly kind: 'value'; readonly slot: number; readonly type: SqlType }
  /** An output parameter of this step or an earlier one, by its place among that step's outputs. */
  | {
      readonly kind: 'output';
      readonly step: number;
      readonly index: number;
      readonly type: SqlType;
    }
  | { readonly kind: 'link'; readonly link: Link; readonly type: SqlType };

/** How many rows a result set may have. */
export interface Expected {
  readonly needsRow: boolean;
  /** `one`: a second row is an error. `first`: it is dropped. */
  readonly rows: 'one' | 'first' | 'all';
}

/** What is needed to check a step's results and to name it in errors. */
export interface StepContract {
  readonly query: string;
  readonly file: string;
  /** Its key in a composition. */
  readonly part?: string;
  /** The result sets that it must return; `undefined` drops whatever comes. */
  readonly expected?: readonly Expected[];
  /** After so many result sets it may end. The rest then count as having no rows. */
  readonly earlyEnds: readonly number[];
  /** The columns of its results that later steps take. */
  readonly feeds: readonly Link[];
  readonly parent?: Parent;
}

/** One query's run within a batch. */
export interface Step extends StepContract {
  readonly statements: readonly Statement[];
  /** The columns that each of its selects last gave, where its order depends on them. */
  readonly known?: readonly (readonly KnownColumn[] | undefined)[];
  readonly writes: boolean;
  /** The database that its file's header chooses. */
  readonly meantFor?: { readonly name: string; readonly line: number };
  /** The reply shows how many rows it changed. */
  readonly showsChanges: boolean;
  /** By variable, as `@name` in lower case. */
  readonly bindings: ReadonlyMap<string, Binding>;
  readonly outputs: readonly { readonly name: string; readonly type: SqlType }[];
}

/** Everything that one request sends to the database. */
export interface Batch {
  /** The same object in every batch of one plan. What is learnt about the plan is filed under it. */
  readonly origin: object;
  readonly steps: readonly Step[];
  /** The request parameter behind each value, for errors. */
  readonly names: readonly string[];
  /** The names in the session context, which is set before the first step. */
  readonly context: readonly string[];
  readonly writes: boolean;
  /** The strongest that a part's own transaction asks for. */
  readonly isolation?: Isolation;
  /** A nested `single` or `first` can still answer 404 once all rows are in. */
  readonly mayFailLate: boolean;
}

/** The columns of each result set of a step, as far as the database can tell without running it. */
export type Description = readonly (readonly Column[] | undefined)[];

/** A batch in one database's own SQL. Each driver adds what it needs to send it. */
export interface Program {
  readonly batch: Batch;
  /** The SQL that is sent, for people to read. */
  readonly text: string;
  /** Where a file runs otherwise than it would on its own. */
  readonly warnings?: readonly FileProblem[];
  /** It only selects, and its driver can run it together with others. */
  readonly mayShareTrip?: boolean;
}

/** One of several reads that share a trip. */
export interface Read<P extends Program = Program> {
  readonly program: P;
  readonly attempt: Attempt;
}

/** `true` if a read's results have all come, or else its error. `undefined` has it run again, alone. */
export type Ending = true | GatewayError | undefined;

/** For tests, which run many requests in one transaction and never commit it. */
export interface Holding<C> {
  readonly begin: string;
  save(name: string): string;
  /** Goes back to a savepoint, and keeps it. */
  undo(name: string): string;
  /** Runs SQL as it is, on a connection that may write. */
  send(connection: C, sql: string): Promise<void>;
  /** A user's script as texts to send. Throws a `SourceError` if some of it could outlast the transaction. */
  batches(script: string): { readonly sql: string; readonly line: number }[];
}

/**
 * One kind of database, with its connection `C` and its program `P`. `Database` adds what they all
 * share: admission, deadlines and retries.
 */
export interface Driver<C = unknown, P extends Program = Program> {
  readonly dialect: Dialect;
  /** It takes one writer at a time. The others then wait without holding a place in the pool. */
  readonly writesInTurn?: boolean;
  /** Throws a `SourceError` for a batch that this database cannot take. */
  compile(batch: Batch): P;
  /**
   * Sends the program and feeds `attempt.results`. It keeps `attempt.outcome` true, stops soon
   * after a cancellation, and leaves the connection either clean or closed.
   */
  run(connection: C, program: P, attempt: Attempt): Promise<void>;
  /** The same for several reads, in one trip. Only `stop` cancels them, and it closes the connection. If it rejects, each runs again, alone. */
  runTogether?(connection: C, reads: readonly Read<P>[], stop: Cancellation): Promise<Ending[]>;
  /** Asks for a step's columns. It never runs the step. */
  describe(connection: C, program: P, step: number): Promise<Description>;
  acquire(writes: boolean): Promise<C>;
  release(connection: C): void;
  /** Closes a connection in use, which fails whatever it is doing. */
  destroy(connection: C): void;
  /** Runs trusted SQL with no parameters in one transaction. */
  script(connection: C, sql: string): Promise<void>;
  readonly holding: Holding<C>;
  /** The names of the user's tables and views. */
  tables(connection: C): Promise<TableName[]>;
  /** The definition of one of `tables`. */
  table(connection: C, name: string): Promise<Table>;
  /** Resolves if the database answers. It must not wait behind queries. A slow login goes on, for the next probe. */
  ping(timeoutMs: number): Promise<void>;
  close(): Promise<void>;
}

export interface PoolSettings {
  readonly poolSize: number;
  readonly poolWaitMs: number;
  /** For a login, unless the connection string gives its own limit. */
  readonly connectMs: number;
  /** The deadline of a query that has none of its own. */
  readonly timeoutMs: number;
}

/** Settings that a connection string carries, for use where no other setting gives them. */
export interface ConnectionDefaults {
  readonly poolSize?: number;
  readonly queryTimeoutMs?: number;
  /** For all tenants together, where a connection is unusually costly. */
  readonly tenantConnections?: number;
}

/** Where a database is, as traces say it. It has no secret. */
export interface Place {
  readonly system: string;
  readonly host?: string;
  readonly port?: number;
  readonly name?: string;
}

/** A connection string that has been read and checked. */
export interface Target {
  readonly dialect: Dialect;
  readonly place: Place;
  readonly defaults: ConnectionDefaults;
  /** `create` lets an embedded database start a new file. `host` is a driver of its kind, which may lend it what is costly. */
  open(settings: PoolSettings, create: boolean, host?: Driver): Driver;
}
