import SqliteDatabase, { type Database, type Statement } from 'better-sqlite3';
import { LRUCache } from 'lru-cache';
import type { Column } from '../../../results/result-set.js';
import { doubleQuote } from '../../../sql/tokens.js';
import { blame, Collector, type Limits } from '../../collector.js';
import type { Description } from '../../database.js';
import { translate } from './errors.js';
import { pack, type Packed } from './packing.js';
import type { Bound, Questions, WorkerStatement, WorkerStep } from './messages.js';
import { describeStep, holdsKey, readTable, readTables, type StoredTable } from '../schema.js';
import { COMPARED } from '../sql/forms.js';
import {
  asCompared,
  encoderOf,
  toColumn,
  withFlatName,
  type Encoder,
  type Stored,
} from './values.js';

interface Ready {
  readonly statement: Statement;
  readonly columns: readonly Column[];
  readonly encoders: readonly Encoder[];
}

/** One SQLite connection. It is synchronous, and lives in a child process. */
export class Session implements Questions {
  private readonly database: Database;
  private readonly prepared = new LRUCache<string, Ready>({ max: 500 });
  private readonly control: Record<'begin' | 'commit' | 'rollback' | 'version', Statement>;
  private schemaVersion: unknown;

  constructor(
    path: string,
    private readonly writes: boolean,
    lockWaitMs: number,
  ) {
    const database = new SqliteDatabase(path, {
      fileMustExist: true,
      readonly: !writes,
      timeout: lockWaitMs,
    });
    this.database = database;
    database.pragma('foreign_keys = on');
    // The driver's default for WAL can lose an acknowledged write in a power cut.
    database.pragma('synchronous = full');
    database.function(COMPARED, { deterministic: true, safeIntegers: true }, asCompared);
    this.control = {
      begin: database.prepare(writes ? 'begin immediate' : 'begin'),
      commit: database.prepare('commit'),
      rollback: database.prepare('rollback'),
      version: database.prepare('pragma schema_version').pluck(),
    };
  }

  run(program: string, values: Bound, limits: Limits): Packed {
    const steps = JSON.parse(program) as WorkerStep[];
    const results = new Collector(steps, limits, () => undefined);
    try {
      this.control.begin.run();
      this.noticeSchemaChange();
      for (const step of steps) this.runStep(step, values, results, limits);
    } catch (error) {
      this.end(false);
      throw error;
    }
    if (!this.writes) this.end(false);
    return pack(results);
  }

  end(commit: boolean): void {
    try {
      if (commit) this.control.commit.run();
    } finally {
      if (this.database.inTransaction) this.control.rollback.run();
    }
  }

  describe(step: WorkerStep): Description {
    this.noticeSchemaChange();
    return describeStep(this.database, step);
  }

  script(sql: string): void {
    this.database.transaction(() => this.database.exec(sql)).immediate();
  }

  tables(): string[] {
    return readTables(this.database);
  }

  table(name: string): StoredTable {
    return readTable(this.database, name);
  }

  close(): void {
    this.database.close();
  }

  private noticeSchemaChange(): void {
    const version = this.control.version.get();
    if (version === this.schemaVersion) return;
    this.schemaVersion = version;
    this.prepared.clear();
    // Only a read makes SQLite load the new schema; preparing a statement does not.
    readTables(this.database);
  }

  private prepare({ sql, source, renames, byKey }: WorkerStatement): Ready {
    let ready = this.prepared.get(sql);
    if (!ready) {
      const isByKey = byKey && holdsKey(this.database, byKey);
      const statement = this.database.prepare(isByKey ? byKey.sql : sql).safeIntegers();
      if (statement.reader) statement.raw();
      const named = source === undefined ? statement : this.database.prepare(source);
      const described = named.reader ? named.columns() : [];
      const columns = described.map(({ name, type }) => ({
        ...withFlatName(toColumn(name, type), source ?? sql),
        name: renames.reduce((text, [from, to]) => text.replaceAll(from, () => to), name),
      }));
      ready = { statement, columns, encoders: columns.map(encoderOf) };
      this.prepared.set(sql, ready);
    }
    return ready;
  }

  private runStep(step: WorkerStep, values: Bound, results: Collector, limits: Limits): void {
    let changes = 0;
    let defined = false;
    for (const statement of step.statements) {
      try {
        if (defined) this.prepared.clear();
        defined ||= statement.defines;
        const count = this.runStatement(statement, values, results, limits);
        if (statement.changesRows) changes = count;
      } catch (error) {
        throw results.failure ?? blame(translate(error), step, statement.line);
      } finally {
        // Should the transaction be rolled back, nothing prepared after its DDL may outlive it.
        if (defined) this.schemaVersion = undefined;
      }
    }
    if (step.makesTempObjects) this.dropTempObjects();
    if (defined) this.prepared.clear();
    results.endStep(changes);
    if (results.failure) throw results.failure;
  }

  /** Returns how many rows the statement returned or changed. */
  private runStatement(
    source: WorkerStatement,
    values: Bound,
    results: Collector,
    limits: Limits,
  ): number {
    const { statement, columns, encoders } = this.prepare(source);
    if (!statement.reader) return statement.run(values).changes;
    const { cells } = results.beginSet(columns);
    let count = 0;
    for (const row of statement.iterate(values) as Iterable<Stored[]>) {
      for (let at = 0; results.keeping && at < encoders.length; at++) {
        const value = row[at] as Stored;
        if (
          typeof value !== 'number' &&
          typeof value !== 'bigint' &&
          (value?.length ?? 0) > limits.maxResponseBytes
        ) {
          results.overflow();
          break;
        }
        (encoders[at] as Encoder)(cells.bytes, value);
        cells.end();
      }
      results.endRow();
      count++;
      if (results.failure) throw results.failure;
      if (results.satisfied && !source.changesRows) break;
    }
    return count;
  }

  private dropTempObjects(): void {
    const sql = `select type, name from temp.sqlite_schema where name not glob 'sqlite_*'`;
    for (const { type, name } of this.database.prepare(sql).all() as {
      type: string;
      name: string;
    }[]) {
      this.database.exec(`drop ${type} if exists temp.${doubleQuote(name)}`);
    }
  }
}
