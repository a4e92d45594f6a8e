import { availableParallelism } from 'node:os';
import type { Driver, PoolSettings, Target } from '../contract.js';
import { standardHolding } from '../standard-sql.js';
import { DatabaseFile, readPath } from './file.js';
import { sqliteLibrary } from './library.js';
import { compile, type SqliteProgram } from './sql/compile.js';
import { sqlite } from './sql/dialect.js';
import { toTable } from './tables.js';
import type { Connection } from './wire/connection.js';
import type { WorkerStep } from './wire/messages.js';
import { Processes } from './wire/processes.js';
import { run, runTogether } from './wire/run.js';

interface SqliteDriver extends Driver<Connection, SqliteProgram> {
  /** Those that serve the files of tenants, of which there may be far more than of processes. */
  readonly lent: Processes;
}

const processes = (most: number): Processes =>
  new Processes({ eager: Math.min(most, availableParallelism(), 2), most });

function open(
  path: string,
  { poolSize, poolWaitMs: lockWaitMs }: PoolSettings,
  create: boolean,
  host?: SqliteDriver,
): SqliteDriver {
  const file = new DatabaseFile(path, create);
  const lent = host?.lent ?? processes(Infinity);
  const [readers, writer] = host ? [lent, lent] : [processes(poolSize), processes(1)];
  const reading = { path: file.path, writes: false, lockWaitMs };
  const writing = { ...reading, writes: true };
  return {
    dialect: sqlite,
    lent,
    writesInTurn: true,
    compile,
    run,
    runTogether,
    describe: (connection, { steps }, step) =>
      connection.ask('describe', steps[step] as WorkerStep),
    acquire(writes) {
      file.prepare();
      return writes ? writer.acquire(writing) : readers.acquire(reading);
    },
    release: (connection) => (connection.file?.writes ? writer : readers).release(connection),
    destroy: (connection) => connection.kill(),
    script: (connection, sql) => connection.ask('script', sql),
    holding: standardHolding(sqlite.syntax, (connection, sql) => connection.ask('exec', sql)),
    tables: async (connection) =>
      (await connection.ask('tables')).map((name) => ({ name, schema: 'main' })),
    table: async (connection, name) => toTable(name, await connection.ask('table', name)),
    ping: () => Promise.resolve().then(() => file.check()),
    async close() {
      await Promise.all(
        host
          ? [lent.leave(reading), lent.leave(writing)]
          : [readers.close(), writer.close(), lent.close()],
      );
      file.close();
    },
  };
}

export function sqliteTarget(url: string): Target {
  const path = readPath(url);
  sqliteLibrary();
  return {
    dialect: sqlite,
    place: { system: 'sqlite' },
    // Each connection that runs a slow query is a process.
    defaults: { tenantConnections: 12 },
    open: (settings, create, host) =>
      open(path, settings, create, host as SqliteDriver | undefined),
  };
}
