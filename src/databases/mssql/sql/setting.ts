import type { RowVariables } from './row-variables.js';

/** What a batch's T-SQL depends on, beyond the batch. */
export interface Setting {
  /** A write needs a transaction, and so does a trial run, even of what claims only to read. */
  readonly inTransaction: boolean;
  /** That transaction is open already, and stays so. */
  readonly isHeld?: boolean;
  readonly babelfish: boolean;
  /** The name by which some procedure rolls back the outermost transaction. */
  readonly transactionName?: string;
  /** What earlier replies have said of the sources that give one row. */
  readonly rowVariables?: RowVariables;
}

/** `@@trancount` as a step starts in the gateway's transaction. With two, a stray commit makes nothing permanent. */
export const DEPTH = 2;
