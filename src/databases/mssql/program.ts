import { hash } from 'node:crypto';
import type { FileProblem } from '../../errors.js';
import { controlOf } from '../../sql/transactions.js';
import type { Value } from '../../sql/types.js';
import type { Batch, Program } from '../database.js';
import { slotTypes, valueGuard } from '../value-checks.js';
import { checkForOpenJson } from './babelfish.js';
import { batchSql, type BatchSql } from './sql/compile.js';
import { withMatches } from './sql/matching.js';
import { callsOut, touchesSession } from './sql/statement.js';
import { declaration } from './sql/types.js';
import { warningsFor } from './sql/warnings.js';
import type { Matches } from './wire/matches.js';
import { checkFor, wireOf, type Wire } from './wire/parameters.js';
import type { Server } from './wire/pool.js';

export class MssqlProgram implements Program {
  readonly text: string;
  readonly wires: readonly (Wire & { readonly slot: number; readonly name: string })[];
  /** Stands for the text and the types of its parameters, among a connection's prepared statements. */
  readonly key: string;
  readonly needsReset: boolean;
  /** Some nest has `match`, so its SQL is not known until `learn` has been called. */
  readonly restricts: boolean;
  matches?: Matches;
  /** It runs T-SQL that the gateway cannot see, which may end the transaction. */
  readonly callsOut: boolean;
  /** Only a procedure can have named a transaction, since no script has one of its own. */
  readonly mayLearnName: boolean;
  /** Learnt from a procedure that rolls its transaction back by name. */
  transactionName?: string;
  readonly guard: (values: readonly Value[], codePage: string) => void;
  readonly babelfishGuard: (values: readonly Value[]) => void;
  private readonly usual: BatchSql;
  private readonly variants = new Map<string, BatchSql>();

  constructor(
    readonly batch: Batch,
    private readonly database: string | undefined,
  ) {
    const types = [...slotTypes(batch)];
    this.restricts = batch.steps.some(({ parent }) => parent?.match);
    const shown = this.restricts ? withMatches(batch, () => undefined).batch : batch;
    const { sql, reviews } = (this.usual = batchSql(shown, {
      inTransaction: batch.writes,
      babelfish: false,
    }));
    const legend = types.map(
      ([slot, type]) => `-- @p${slot}: ${batch.names[slot]} ${declaration(type)}\n`,
    );
    const commit = reviews
      ? '\n-- A second trip, once the rows have been checked:\ncommit; commit'
      : '';
    const guessed = this.restricts
      ? '-- The types of matched columns are asked of the server at the first request.\n'
      : '';
    this.text = guessed + legend.join('') + sql.trimEnd() + commit;
    this.wires = types.map(([slot, type]) => ({ slot, name: `p${slot}`, ...wireOf(type) }));
    this.key = hash(
      'sha256',
      `${types.map(([slot, type]) => slot + declaration(type)).join()} ${sql}`,
      'base64',
    );
    this.needsReset = batch.steps.some(touchesSession);
    this.callsOut = batch.steps.some(callsOut);
    this.mayLearnName =
      this.callsOut && !batch.steps.some(({ statements }) => statements.some(controlOf));
    this.guard = valueGuard(batch, checkFor);
    this.babelfishGuard = valueGuard(
      batch,
      checkForOpenJson,
      ({ kind }) => kind === 'list' || kind === 'rows',
    );
  }

  get warnings(): FileProblem[] {
    return warningsFor(this.batch, this.database);
  }

  learn(matches: Matches | undefined): void {
    this.matches = matches;
    this.variants.clear();
  }

  sqlFor(inTransaction: boolean, server: Server, isHeld?: boolean): BatchSql {
    const { transactionName } = this;
    const { batch } = this.matches ?? this;
    const babelfish = server.babelfish !== undefined;
    if (isHeld) return batchSql(batch, { inTransaction, babelfish, isHeld });
    if (inTransaction === batch.writes && !babelfish && !transactionName && !this.restricts)
      return this.usual;
    const key = `${inTransaction} ${transactionName ?? ''}`;
    const sql =
      this.variants.get(key) ?? batchSql(batch, { inTransaction, babelfish, transactionName });
    // A procedure may make its name up, so only the latest is kept.
    if (transactionName && !this.variants.has(key)) this.variants.clear();
    this.variants.set(key, sql);
    return sql;
  }
}
