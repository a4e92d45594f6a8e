import { toGatewayError } from '../../base/errors.js';
import { enclosed, UNSHOWN } from '../../sql/select/enclose.js';
import { print } from '../../sql/select/model.js';
import { parseSelect } from '../../sql/select/parse.js';
import { inPlaceOf, type Statement } from '../../sql/statements.js';
import { SourceError } from '../../sql/tokens.js';
import { columnKind } from '../../values/results/result-set.js';
import type { Cancellation } from '../call.js';
import type { Batch, Description, Step } from '../contract.js';
import { unreachable } from '../failures.js';
import { asReturned } from './babelfish.js';
import { literal, mssql } from './sql/dialect.js';
import { withMatches, type Described } from './sql/matching.js';
import { isPlain, statementSql } from './sql/statement.js';
import { bodySql, rowsParameter } from './sql/step.js';
import { declaration } from './sql/types.js';
import type { Server } from './wire/pool.js';
import { query, send } from './wire/request.js';
import { destroy, type TdsConnection } from './wire/tedious.js';
import { shownName, toColumn, type Metadata } from './wire/values.js';

interface Row {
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
): Promise<Described[]> {
  const args = parameters ? `${literal(sql)}, ${literal(parameters)}` : literal(sql);
  const rows = await query<Row>(connection, `exec sp_describe_first_result_set ${args}`);
  if (rows.length === 0) throw new Error('The server described no columns.');
  return rows
    .filter((row) => !row.is_hidden)
    .map((row) => ({
      name: shownName(row.name ?? ''),
      nullable: row.is_nullable,
      typeName: modernName(row.system_type_name ?? ''),
      ...(columnKind(modernName(row.system_type_name ?? '')) ?? { type: 'unknown' }),
    }));
}

/** For Babelfish, which cannot describe a statement that has parameters. */
export function withNulls(statement: Statement, step: Step): string {
  const setting = { inTransaction: false, babelfish: true };
  return statementSql(
    statement,
    step,
    setting,
    (_, { type }) => `cast(null as ${declaration(type)})`,
  );
}

/** The server describes only the first result set of a batch, so plain selects go one by one. */
export async function describeSets(connection: TdsConnection, step: Step): Promise<Described[][]> {
  const setting = { inTransaction: false, babelfish: false };
  const parameters = [...step.bindings]
    .map(
      ([variable, { type }]) =>
        `${type.kind === 'rows' ? rowsParameter(variable) : variable} ${declaration(type)}`,
    )
    .join(', ');
  if (!isPlain(step)) return [await describeFirst(connection, bodySql(step, setting), parameters)];
  const sets: Described[][] = [];
  for (const statement of step.statements) {
    const named = statementSql(statement, step, setting, (variable) => variable.key);
    sets.push(await describeFirst(connection, named, parameters));
  }
  return sets;
}

export async function describeStep(
  connection: TdsConnection,
  step: Step,
  server: Server,
): Promise<Description> {
  if (!server.babelfish) return describeSets(connection, step);
  const sets: Description[number][] = [];
  // Anything but a select can crash it.
  for (const statement of isPlain(step) ? step.statements : []) {
    sets.push(
      asReturned(statement, await describeFirst(connection, withNulls(statement, step), '')),
    );
  }
  return sets;
}

// A list of keys needs their type, so the first request asks the server for the columns of each nest.

export type Matches = ReturnType<typeof withMatches>;

function typeNameOf({ type, dataLength = 0, precision, scale }: Metadata): string {
  const name = type.name.replace(/N$/, '').toLowerCase();
  if (name === 'decimal' || name === 'numeric') return `${name}(${precision},${scale})`;
  if (name === 'float' && dataLength === 4) return 'real';
  if (!/char|binary/.test(name)) return name;
  return `${name}(${dataLength > 8000 ? 'max' : dataLength / (name.startsWith('n') ? 2 : 1)})`;
}

/** Its own descriptions fail on `with` and on unnamed columns, so each select is asked for no rows. */
async function describeOnBabelfish(connection: TdsConnection, step: Step): Promise<Described[][]> {
  const sets: Described[][] = [];
  for (const statement of isPlain(step) ? step.statements : []) {
    const select = parseSelect(statement, mssql.syntax, 'A description');
    const rows = enclosed({ ...select, order: [], limit: '' }, mssql);
    const sql = withNulls(
      inPlaceOf(statement, print({ ...rows, head: 'select top 0' }), mssql.syntax),
      step,
    );
    const columns = (all: readonly Metadata[]): void => {
      const shown = all.filter(({ colName }) => !colName.startsWith(UNSHOWN));
      sets.push(shown.map((each) => ({ ...toColumn(each), typeName: typeNameOf(each) })));
    };
    const { error, interruption } = await send(connection, { sql, columns });
    if (interruption) throw unreachable(interruption);
    if (error) break;
  }
  return sets;
}

export async function learnMatches(
  connection: TdsConnection,
  batch: Batch,
  server: Server,
  cancellation: Cancellation,
): Promise<Matches> {
  const wanted = batch.steps.flatMap(({ parent }, step) =>
    parent?.match ? [parent.step, step] : [],
  );
  const describe = server.babelfish ? describeOnBabelfish : describeSets;
  const answers = new Map<number, readonly Described[][]>();
  const unlisten = cancellation.listen(() => destroy(connection));
  try {
    for (const step of new Set(wanted)) {
      const sets = await describe(connection, batch.steps[step] as Step).catch((error: unknown) => {
        if (connection.closed || toGatewayError(error).status === 503) throw error;
        return [];
      });
      answers.set(step, sets);
    }
  } finally {
    unlisten();
  }
  return withMatches(batch, ({ step, set }) => {
    const columns = answers.get(step)?.[set];
    if (columns) return columns;
    throw new SourceError('the server cannot tell its columns without running it');
  });
}
