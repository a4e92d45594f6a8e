import { availableParallelism } from 'node:os';
import { doubleQuote } from '../../sql/tokens.js';
import type { Batch, Driver, PoolSettings, Program, Target } from '../database.js';
import type { Execution } from '../execution.js';
import { tableWithReturning } from '../standard-sql.js';
import { compile, type Compiled } from './sql/compile.js';
import { Connection } from './wire/connection.js';
import { sqlite } from './sql/dialect.js';
import { DatabaseFile, readPath } from './settings/file.js';
import type { WorkerStep } from './wire/messages.js';
import { unpack } from './wire/packing.js';
import { Processes } from './wire/processes.js';

async function run(
  compiled: Compiled,
  connection: Connection,
  execution: Execution,
): Promise<void> {
  const { values, limits, cancellation, trial } = execution.run;
  const bound = compiled.bind(values);
  const unlisten = cancellation.listen(() => connection.kill());
  const packed = await connection.call('run', compiled.program, bound, limits).finally(unlisten);
  execution.results.rows = packed.rows;
  execution.results.steps = unpack(packed);
  if (!connection.writes) return;

  try {
    if (cancellation.reason) throw cancellation.reason;
    execution.finish();
  } catch (error) {
    await connection.call('end', false).catch(() => connection.kill());
    throw error;
  }
  if (trial) return connection.call('end', false);
  execution.outcome = 'unknown';
  try {
    await connection.call('end', true);
    execution.outcome = 'committed';
  } catch (error) {
    if (!connection.closed) execution.outcome = 'rolled-back';
    throw error;
  }
}

function program(batch: Batch): Program<Connection> {
  const compiled = compile(batch);
  return {
    text: compiled.text,
    run: (connection, execution) => run(compiled, connection, execution),
    describe: (connection, step) => connection.call('describe', compiled.steps[step] as WorkerStep),
  };
}

function open(
  path: string,
  { poolSize, poolWaitMs }: PoolSettings,
  create: boolean,
): Driver<Connection> {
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
    compile: program,
    acquire(writes) {
      file.prepare();
      return (writes ? writer : readers).acquire();
    },
    release: (connection) => (connection.writes ? writer : readers).release(connection),
    destroy: (connection) => connection.kill(),
    script: (connection, sql) => connection.call('script', sql),
    tables: (connection) => connection.call('tables'),
    table: async (connection, name) =>
      tableWithReturning({
        name,
        sql: doubleQuote(name),
        ...(await connection.call('table', name)),
      }),
    ping: () => Promise.resolve().then(() => file.check()),
    async close() {
      await Promise.all([readers.close(), writer.close()]);
      file.close();
    },
  };
}

export function sqliteTarget(url: string): Target {
  const path = readPath(url);
  return { defaults: {}, open: (settings, create) => open(path, settings, create) };
}
