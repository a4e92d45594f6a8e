import type { Column } from '../../values/results/result-set.js';
import type { Description } from '../contract.js';
import { mayAddNulls } from '../standard-sql.js';
import type { Command } from './sql/command.js';
import type { Connection } from './wire/connection.js';
import { describe } from './wire/describe.js';
import { translate } from './wire/errors.js';
import type { Types } from './wire/types.js';

const ORIGINS = `
  select attrelid || '.' || attnum, attnotnull, attndims from pg_catalog.pg_attribute
  where attrelid = any($1::oid[])`;

export async function describeCommands(
  connection: Connection,
  commands: readonly Command[],
  types: Types,
): Promise<Description> {
  const sets: Column[][] = [];
  for (const command of commands) {
    const { source } = command;
    const { error, fields } = await describe(connection, command);
    if (error) throw translate(error);
    if (!fields || !source) continue;
    const tables = `{${fields.map(({ tableId }) => tableId).join()}}`;
    const attributes = await connection.query(ORIGINS, [tables]);
    const origins = fields.map(({ tableId, columnId }) =>
      attributes.find(([id]) => id === `${tableId}.${columnId}`),
    );
    const { columns } = await types.learn(connection, fields);
    sets.push(
      columns.map((column, at) => {
        const [, notNull, dimensions] = origins[at] ?? [];
        return {
          ...column,
          nullable: notNull !== 't' || mayAddNulls(source.statement),
          dimensions: Number(dimensions) || undefined,
        };
      }),
    );
  }
  return sets;
}
