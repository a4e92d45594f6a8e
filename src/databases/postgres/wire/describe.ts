// Asks the server for the columns and parameter types of statements, without running them.
import { serialize } from 'pg-protocol/dist/serializer';
import { UNNAMED } from '../../../sql/select/wrap.js';
import type { Column } from '../../../values/results/result-set.js';
import type { Description } from '../../contract.js';
import { mayAddNulls } from '../../standard-sql.js';
import type { Command } from '../sql/command.js';
import type { Answer } from '../sql/linker.js';
import type { Connection } from './connection.js';
import { translate } from './errors.js';
import type { Field, ServerError } from './messages.js';
import type { TypeName, Types } from './types.js';

export interface Described {
  readonly error?: ServerError;
  /** `undefined` for a statement that returns no rows. */
  readonly fields?: readonly Field[];
  readonly oids: readonly number[];
}

/** Asks what a statement takes and returns. It does not run. */
export async function describe(
  connection: Connection,
  { sql, placeholders }: Command,
): Promise<Described> {
  let fields: Described['fields'];
  let oids: readonly number[] = [];
  const parse = serialize.parse({ text: sql, types: placeholders.map(({ oid }) => oid) });
  const error = await connection.send(
    [parse, serialize.describe({ type: 'S' }), serialize.sync()],
    {
      fields: (described) => (fields = described),
      parameters: (described) => (oids = described),
    },
  );
  return { error, fields, oids };
}

export function signatureOf(fields: readonly Field[] = []): string {
  return fields
    .map(({ name, typeId }) => `${typeId} ${name.startsWith(UNNAMED) ? '?column?' : name}`)
    .join('\0');
}

export async function answerFrom(
  { fields = [], oids }: Described,
  connection: Connection,
  types: Types,
): Promise<Answer> {
  const { columns } = await types.learn(connection, fields);
  const names = await types.namesOf(connection, [...fields.map(({ typeId }) => typeId), ...oids]);
  return {
    columns: columns.map((column, at) => ({
      ...column,
      ...(names[at] as TypeName),
      oid: (fields[at] as Field).typeId,
    })),
    parameters: oids.map((oid, at) => ({ oid, ...(names[fields.length + at] as TypeName) })),
    signature: signatureOf(fields),
  };
}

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
