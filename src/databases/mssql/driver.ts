import { tokenize } from '../../sql/lexer.js';
import type { Driver, PoolSettings, Step, Target } from '../database.js';
import { MssqlProgram } from './program.js';
import { mssql } from './sql/dialect.js';
import { Pool } from './wire/pool.js';
import { query } from './wire/request.js';
import { run } from './wire/run.js';
import { describeStep } from './schema.js';
import { readTable, readTables } from './tables.js';
import { readSettings, type MssqlSettings } from './settings/settings.js';
import { destroy, type TdsConnection } from './wire/tedious.js';

/** A script's batches, which `GO` on a line of its own divides. */
function batchesOf(script: string): string[] {
  const batches: string[] = [''];
  const tokens = tokenize(script, mssql.syntax);
  for (const [at, token] of tokens.entries()) {
    const breaksLine = (offset: number): boolean =>
      /^\s*\n\s*$/.test(tokens[at + offset]?.text ?? '\n');
    if (token.key === 'go' && breaksLine(-1) && breaksLine(1)) batches.push('');
    else batches[batches.length - 1] += token.text;
  }
  return batches.filter((batch) => batch.trim());
}

function open(
  settings: MssqlSettings,
  { poolSize, connectMs }: PoolSettings,
): Driver<TdsConnection, MssqlProgram> {
  const pool = new Pool(settings, poolSize, connectMs);
  const probes = new Pool(settings, 1, connectMs);
  return {
    dialect: mssql,
    compile: (batch) => new MssqlProgram(batch, settings.config.database),
    run: (connection, program, attempt) => run(connection, program, attempt, pool),
    describe: (connection, { batch }, step) =>
      describeStep(connection, batch.steps[step] as Step, pool),
    acquire: () => pool.acquire(),
    release: (connection) => pool.release(connection),
    destroy,
    async script(connection, script) {
      try {
        for (const batch of ['begin transaction', ...batchesOf(script), 'commit'])
          await query(connection, batch);
      } finally {
        // That rolls back after a failure, and drops whatever the script has set.
        destroy(connection);
      }
    },
    tables: readTables,
    table: readTable,
    async ping(timeoutMs) {
      const connection = await probes.acquire();
      const timer = setTimeout(() => destroy(connection), timeoutMs);
      try {
        await query(connection, 'select 1');
      } finally {
        clearTimeout(timer);
        probes.release(connection);
      }
    },
    close: async () => void (await Promise.all([pool.close(), probes.close()])),
  };
}

export function mssqlTarget(connectionString: string): Target {
  const settings = readSettings(connectionString);
  const { poolSize, queryTimeoutMs } = settings;
  return {
    dialect: mssql,
    defaults: { poolSize, queryTimeoutMs },
    open: (pool) => open(settings, pool),
  };
}
