import { availableParallelism } from 'node:os';
import type { Driver, PoolSettings, Target } from '../database.js';
import { standardHolding } from '../standard-sql.js';
import { DatabaseFile, readPath } from './settings/file.js';
import { compile, type SqliteProgram } from './sql/compile.js';
import { sqlite } from './sql/dialect.js';
import { toTable } from './tables.js';
import { Connection } from './wire/connection.js';
import type { WorkerStep } from './wire/messages.js';
import { Processes } from './wire/processes.js';
import { run } from './wire/run.js';

function open(
  path: string,
  { poolSize, poolWaitMs }: PoolSettings,
  create: boolean,
): Driver<Connection, SqliteProgram> {
  const file = new DatabaseFile(path, create);
  const processes = (writes: boolean, most: number): Processes =>
    new Processes(() => new Connection(file.path, writes, poolWaitMs), {
      eager: Math.min(most, availableParallelism(), 2),
      most,
    });
  const readers = processes(false, poolSize);

  const writer = processes(true, 1);
  return {
    dialect: sqlite,
    writesInTurn: true,
    compile,
    run,
    describe: (connection, { steps }, step) =>
      connection.ask('describe', steps[step] as WorkerStep),
    acquire(writes) {
      file.prepare();
      return (writes ? writer : readers).acquire();
    },
    release: (connection) => (connection.writes ? writer : readers).release(connection),
    destroy: (connection) => connection.kill(),
    script: (connection, sql) => connection.ask('script', sql),
    holding: standardHolding(sqlite.syntax, (connection, sql) => connection.ask('exec', sql)),
    tables: async (connection) =>
      (await connection.ask('tables')).map((name) => ({ name, schema: 'main' })),
    table: async (connection, name) => toTable(name, await connection.ask('table', name)),
    ping: () => Promise.resolve().then(() => file.check()),
    async close() {
      await Promise.all([readers.close(), writer.close()]);
      file.close();
    },
  };
}

export function sqliteTarget(url: string): Target {
  const path = readPath(url);
  // Each connection is a process.
  return {
    dialect: sqlite,
    place: { system: 'sqlite' },
    defaults: { tenantConnections: 3 },
    open: (settings, create) => open(path, settings, create),
  };
}
