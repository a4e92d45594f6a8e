import type { Column } from '../../results/result-set.js';
import { columnKind } from '../column-types.js';
import type { Description, Step } from '../database.js';
import { asReturned } from './babelfish.js';
import type { Server } from './wire/pool.js';
import { bodySql, rowsParameter } from './sql/body.js';
import { isPlain, statementSql } from './sql/statement.js';
import { literal } from './sql/dialect.js';
import { declaration } from './sql/types.js';
import { query } from './wire/request.js';
import type { TdsConnection } from './wire/tedious.js';
import { shownName } from './wire/values.js';

interface Described {
  name: string | null;
  is_hidden: boolean;
  is_nullable: boolean;
  system_type_name: string | null;
}

/** In T-SQL, `timestamp` is the old name of `rowversion`. */
export const modernName = (type: string): string => (type === 'timestamp' ? 'rowversion' : type);

async function describeFirst(
  connection: TdsConnection,
  sql: string,
  parameters: string,
): Promise<Column[]> {
  const args = parameters ? `${literal(sql)}, ${literal(parameters)}` : literal(sql);
  const rows = await query<Described>(connection, `exec sp_describe_first_result_set ${args}`);
  if (rows.length === 0) throw new Error('The server described no columns.');
  return rows
    .filter((row) => !row.is_hidden)
    .map((row) => ({
      name: shownName(row.name ?? ''),
      nullable: row.is_nullable,
      ...(columnKind(modernName(row.system_type_name ?? '')) ?? { type: 'unknown' }),
    }));
}

/** It cannot describe a statement that has parameters, and anything but a select can crash it. */
async function describeOnBabelfish(connection: TdsConnection, step: Step): Promise<Description> {
  const sets: (Column[] | undefined)[] = [];
  for (const statement of step.statements) {
    const blank = statementSql(
      statement,
      step,
      { inTransaction: false, babelfish: true },
      (_, { type }) => `cast(null as ${declaration(type)})`,
    );
    sets.push(asReturned(statement, await describeFirst(connection, blank, '')));
  }
  return sets;
}

/** The server describes only the first result set of a batch, so plain selects go one by one. */
export async function describeStep(
  connection: TdsConnection,
  step: Step,
  server: Server,
): Promise<Description> {
  if (server.babelfish) return isPlain(step) ? describeOnBabelfish(connection, step) : [];
  const setting = { inTransaction: false, babelfish: false };
  const parameters = [...step.bindings]
    .map(
      ([variable, { type }]) =>
        `${type.kind === 'rows' ? rowsParameter(variable) : variable} ${declaration(type)}`,
    )
    .join(', ');
  if (!isPlain(step)) return [await describeFirst(connection, bodySql(step, setting), parameters)];
  const sets: Column[][] = [];
  for (const statement of step.statements) {
    const named = statementSql(statement, step, setting, (variable) => variable.key);
    sets.push(await describeFirst(connection, named, parameters));
  }
  return sets;
}
