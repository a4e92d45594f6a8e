// A list of keys needs their type, so the first request asks the server for the columns of each nest.
import { toGatewayError } from '../../../base/errors.js';
import { enclosed, UNSHOWN } from '../../../sql/select/enclose.js';
import { print } from '../../../sql/select/model.js';
import { parseSelect } from '../../../sql/select/parse.js';
import { inPlaceOf } from '../../../sql/statements.js';
import { SourceError } from '../../../sql/tokens.js';
import type { Cancellation } from '../../call.js';
import type { Batch, Step } from '../../contract.js';
import { unreachable } from '../../failures.js';
import { describeSets, withNulls } from '../schema.js';
import { mssql } from '../sql/dialect.js';
import { withMatches, type Described } from '../sql/matching.js';
import { isPlain } from '../sql/statement.js';
import type { Server } from './pool.js';
import { send } from './request.js';
import { destroy, type TdsConnection } from './tedious.js';
import { toColumn, type Metadata } from './values.js';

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
