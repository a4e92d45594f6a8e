import { serialize } from 'pg-protocol/dist/serializer';
import type { Column } from '../../results/result-set.js';
import { parseType } from '../../sql/types.js';
import type { Description, Table, TableColumn } from '../database.js';
import { mayAddNulls, tableWithReturning } from '../standard-sql.js';
import type { Command } from './sql/compile.js';
import type { Connection } from './wire/connection.js';
import { translate } from './wire/errors.js';
import type { Types } from './wire/types.js';
import type { Field } from './wire/messages.js';

const NOT_NULL = `
  select attrelid || '.' || attnum from pg_catalog.pg_attribute
  where attnotnull and attrelid = any($1::oid[])`;

const TABLES = `
  select case when pg_table_is_visible(c.oid) then c.relname::text else n.nspname || '.' || c.relname end as name,
    c.oid, c.oid::regclass::text as sql, c.relkind in ('v', 'm') as is_view
  from pg_catalog.pg_class c join pg_catalog.pg_namespace n on n.oid = c.relnamespace
  where c.relkind in ('r', 'p', 'v', 'm', 'f') and n.nspname !~ '^(pg_|information_schema$)'`;

const COLUMNS = `
  select a.attname,
    case when t.typtype = 'd' then format_type(t.typbasetype, t.typtypmod) else format_type(t.oid, a.atttypmod) end,
    a.attnotnull or t.typnotnull,
    a.attidentity <> '' or a.attgenerated <> '' or coalesce(pg_get_expr(d.adbin, d.adrelid) like 'nextval(%', false),
    pg_get_expr(d.adbin, d.adrelid),
    array_position(k.conkey, a.attnum)
  from pg_catalog.pg_attribute a
  join pg_catalog.pg_type t on t.oid = a.atttypid
  left join pg_catalog.pg_attrdef d on d.adrelid = a.attrelid and d.adnum = a.attnum
  left join pg_catalog.pg_constraint k on k.conrelid = a.attrelid and k.contype = 'p'
  where a.attrelid = $1 and a.attnum > 0 and not a.attisdropped
  order by a.attnum`;

export async function describeCommands(
  connection: Connection,
  commands: readonly Command[],
  types: Types,
): Promise<Description> {
  const sets: Column[][] = [];
  for (const { sql, placeholders, source } of commands) {
    let fields: readonly Field[] | undefined;
    const parse = serialize.parse({ text: sql, types: placeholders.map(({ oid }) => oid) });
    const error = await connection.send(
      [parse, serialize.describe({ type: 'S' }), serialize.sync()],
      {
        fields: (described) => (fields = described),
      },
    );
    if (error) throw translate(error);
    if (!fields || !source) continue;
    const origins = fields.map(({ tableId, columnId }) => `${tableId}.${columnId}`);
    const tables = `{${fields.map(({ tableId }) => tableId).join()}}`;
    const notNull = mayAddNulls(source.statement)
      ? []
      : (await connection.query(NOT_NULL, [tables])).flat();
    const { columns } = await types.learn(connection, fields);
    sets.push(
      columns.map((column, at) => ({ ...column, nullable: !notNull.includes(origins[at] ?? '') })),
    );
  }
  return sets;
}

export async function readTables(connection: Connection): Promise<string[]> {
  return (await connection.query(TABLES)).map(([name]) => name ?? '');
}

export async function readTable(connection: Connection, name: string): Promise<Table> {
  const [[, oid, sql, isView] = []] = await connection.query(
    `select * from (${TABLES}) t where name = $1`,
    [name],
  );
  const rows = await connection.query(COLUMNS, [oid ?? '0']);
  const columns = rows.map(([column, native, notNull, generated, fallback, key]): TableColumn => {
    const type = native ?? '';
    // Enums, ranges and the like go in as text. So does `bit`, which here is no boolean.
    const usual = parseType(type) && !/^bit\b/.test(type);
    const needsCast = !usual || /^(money|citext)/.test(type);
    return {
      name: column ?? '',
      type: usual ? type : `text${type.endsWith('[]') ? '[]' : ''}`,
      cast: needsCast ? type : undefined,
      nullable: notNull !== 't',
      generated: generated === 't',
      default: fallback ?? undefined,
      key: Number(key) || undefined,
    };
  });
  return tableWithReturning({ name, sql: sql ?? '', isView: isView === 't', columns });
}
