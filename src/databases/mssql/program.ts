import { hash } from 'node:crypto';
import { isDeepStrictEqual } from 'node:util';
import type { FileProblem } from '../../base/errors.js';
import { controlOf } from '../../sql/transactions.js';
import type { Value } from '../../sql/types.js';
import type { Batch, Program } from '../contract.js';
import { slotTypes, valueGuard } from '../value-checks.js';
import { checkForOpenJson } from './babelfish.js';
import type { Matches } from './describe.js';
import { batchSql, type BatchSql, type Setting } from './sql/compile.js';
import { givesOneRow, type RowVariable, type RowVariables } from './sql/kept-rows.js';
import { withMatches } from './sql/matching.js';
import { callsOut, isRepeatable, touchesSession } from './sql/statement.js';
import { declaration } from './sql/types.js';
import { warningsFor } from './sql/warnings.js';
import { checkFor, wireOf, type Wire } from './wire/parameters.js';

export interface Variant extends BatchSql {
  /** Stands for the text and the types of its parameters, among a connection's prepared statements. */
  readonly key: string;
}

export class MssqlProgram implements Program {
  readonly text: string;
  readonly wires: readonly (Wire & { readonly slot: number; readonly name: string })[];
  readonly needsReset: boolean;
  /** Some nest has `match`, so its SQL is not known until `learn` has been called. */
  readonly restricts: boolean;
  matches?: Matches;
  /** It runs T-SQL that the gateway cannot see, which may end the transaction. */
  readonly callsOut: boolean;
  readonly isRepeatable: boolean;
  /** Only a procedure can have named a transaction, since no script has one of its own. */
  readonly mayLearnName: boolean;
  readonly guard: (values: readonly Value[], codePage: string) => void;
  readonly babelfishGuard: (values: readonly Value[]) => void;
  private transactionName?: string;
  private readonly signature: string;
  private readonly rowVariables = new Map<number, readonly RowVariable[]>();
  private readonly variants = new Map<string, Variant>();

  constructor(
    readonly batch: Batch,
    private readonly database: string | undefined,
  ) {
    const types = [...slotTypes(batch)];
    this.restricts = batch.steps.some(({ parent }) => parent?.match);
    const shown = this.restricts ? withMatches(batch, () => undefined).batch : batch;
    const { sql, reviews } = batchSql(shown, { inTransaction: batch.writes, babelfish: false });
    const legend = types.map(
      ([slot, type]) => `-- @p${slot}: ${batch.names[slot]} ${declaration(type)}\n`,
    );
    const commit = reviews
      ? '\n-- A second trip, once the rows have been checked:\ncommit; commit'
      : '';
    const guessed = this.restricts
      ? '-- The types of matched columns are asked of the server at the first request.\n'
      : '';
    this.isRepeatable = isRepeatable(batch);
    const later =
      !batch.writes && this.isRepeatable && shown.steps.some(givesOneRow)
        ? '-- After the first request, a source of one row is kept in variables, and not in a table.\n'
        : '';
    this.text = guessed + later + legend.join('') + sql.trimEnd() + commit;
    this.wires = types.map(([slot, type]) => ({ slot, name: `p${slot}`, ...wireOf(type) }));
    this.signature = types.map(([slot, type]) => slot + declaration(type)).join();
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

  learnRows(described: RowVariables): void {
    for (const [step, variables] of described) {
      if (isDeepStrictEqual(this.rowVariables.get(step), variables)) continue;
      this.rowVariables.set(step, variables);
      this.variants.clear();
    }
  }

  /** These failed where a table has worked. Unless their columns have changed since, they would fail again. */
  distrust(failed: RowVariables): void {
    if (![...failed].every(([step, variables]) => this.rowVariables.get(step) === variables))
      return;
    this.learnRows(new Map([...failed.keys()].map((step) => [step, [{ column: '' }]])));
  }

  /** `isCautious` gives the SQL that relies on no earlier reply. */
  sqlFor(given: Omit<Setting, 'transactionName' | 'rowVariables'>, isCautious: boolean): Variant {
    const { transactionName } = this;
    const name = `${given.inTransaction} ${given.isHeld} ${given.babelfish} ${isCautious}`;
    let variant = this.variants.get(name);
    if (!variant) {
      const rowVariables = isCautious ? undefined : this.rowVariables;
      const own = batchSql((this.matches ?? this).batch, {
        ...given,
        transactionName,
        rowVariables,
      });
      variant = { ...own, key: hash('sha256', `${this.signature} ${own.sql}`, 'base64') };
      this.variants.set(name, variant);
    }
    return variant;
  }

  /** Only the outermost transaction can be rolled back by name, so the gateway's takes a procedure's. Says whether that is news. */
  learnName(name: string): boolean {
    if (name === this.transactionName) return false;
    this.transactionName = name;
    this.variants.clear();
    return true;
  }
}
