import { hash } from 'node:crypto';
import type { Value } from '../../sql/types.js';
import type { Batch, Program } from '../database.js';
import { slotTypes, valueGuard } from '../value-checks.js';
import { checkForOpenJson } from './babelfish.js';
import { touchesSession } from './sql/body.js';
import { batchSql, type BatchSql } from './sql/compile.js';
import { declaration } from './sql/types.js';
import { checkFor, wireOf, type Wire } from './wire/parameters.js';
import type { Server } from './wire/pool.js';

export class MssqlProgram implements Program {
  readonly text: string;
  readonly wires: readonly (Wire & { readonly slot: number; readonly name: string })[];
  /** Stands for the text and the types of its parameters, among a connection's prepared statements. */
  readonly key: string;
  readonly needsReset: boolean;
  readonly guard: (values: readonly Value[], codePage: string) => void;
  readonly babelfishGuard: (values: readonly Value[]) => void;
  private readonly usual: BatchSql;
  private readonly variants = new Map<boolean, BatchSql>();

  constructor(readonly batch: Batch) {
    const types = [...slotTypes(batch)];
    const { sql, reviews } = (this.usual = batchSql(batch, batch.writes));
    const legend = types.map(
      ([slot, type]) => `-- @p${slot}: ${batch.names[slot]} ${declaration(type)}\n`,
    );
    const commit = reviews
      ? '\n-- A second trip, once the rows have been checked:\ncommit; commit'
      : '';
    this.text = legend.join('') + sql.trimEnd() + commit;
    this.wires = types.map(([slot, type]) => ({ slot, name: `p${slot}`, ...wireOf(type) }));
    this.key = hash(
      'sha256',
      `${types.map(([slot, type]) => slot + declaration(type)).join()} ${sql}`,
      'base64',
    );
    this.needsReset = batch.steps.some(touchesSession);
    this.guard = valueGuard(batch, checkFor);
    this.babelfishGuard = valueGuard(
      batch,
      checkForOpenJson,
      ({ kind }) => kind === 'list' || kind === 'rows',
    );
  }

  sqlFor(inTransaction: boolean, { babelfish }: Server): BatchSql {
    if (inTransaction === this.batch.writes && !babelfish) return this.usual;
    const sql = this.variants.get(inTransaction) ?? batchSql(this.batch, inTransaction, !babelfish);
    this.variants.set(inTransaction, sql);
    return sql;
  }
}
