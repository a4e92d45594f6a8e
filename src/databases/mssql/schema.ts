import type { Column } from '../../results/result-set.js';
import { columnKind } from '../column-types.js';
import type { Description, Step, Table, TableColumn } from '../database.js';
import { asReturned } from './babelfish.js';
import type { Server } from './wire/pool.js';
import { bodySql, rowsParameter } from './sql/body.js';
import { isPlain, statementSql } from './sql/statement.js';
import { literal, mssql } from './sql/dialect.js';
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

interface ColumnRow {
  name: string;
  type: string;
  max_length: number;
  precision: number;
  scale: number;
  is_nullable: boolean;
  is_identity: boolean;
  is_computed: boolean;
  generated_always_type: number;
  fallback: string | null;
  key_position: number | null;
}

const TABLES = `
  select o.object_id as id, s.name as schema_name, o.name as table_name, o.type,
    case when s.name = schema_name() then o.name else concat(s.name, '.', o.name) end as name
  from sys.objects o join sys.schemas s on s.schema_id = o.schema_id
  where o.type in ('U', 'V') and o.is_ms_shipped = 0`;

const COLUMNS = `
  select c.name, coalesce(type_name(c.system_type_id), type_name(c.user_type_id)) as type,
    c.max_length, c.precision, c.scale, c.is_nullable, c.is_identity, c.is_computed, c.generated_always_type,
    d.definition as fallback,
    (select cast(k.key_ordinal as int) from sys.indexes i
      join sys.index_columns k on k.object_id = i.object_id and k.index_id = i.index_id
      where i.object_id = c.object_id and i.is_primary_key = 1 and k.column_id = c.column_id) as key_position
  from sys.columns c
  left join sys.default_constraints d on d.parent_object_id = c.object_id and d.parent_column_id = c.column_id
  where c.object_id = cast(@id as int)
  order by c.column_id`;

// Babelfish keeps names in lower case, except here.
const SPELLINGS = `
  select COLUMN_NAME as name from INFORMATION_SCHEMA.COLUMNS
  where TABLE_SCHEMA = @schema and TABLE_NAME = @table`;

/** In T-SQL, `timestamp` is the old name of `rowversion`. */
const modernName = (type: string): string => (type === 'timestamp' ? 'rowversion' : type);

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

export async function readTables(connection: TdsConnection): Promise<string[]> {
  return (await query<{ name: string }>(connection, TABLES)).map(({ name }) => name);
}

function declaredType({ type, max_length: bytes, precision, scale }: ColumnRow): string {
  if (/char$|binary$/.test(type))
    return `${type}(${bytes < 0 ? 'max' : type.startsWith('n') ? bytes / 2 : bytes})`;
  if (/^(decimal|numeric)$/.test(type)) return `${type}(${precision},${scale})`;
  if (/^(time|datetime2|datetimeoffset)$/.test(type)) return `${type}(${scale})`;
  return (
    { text: 'varchar(max)', ntext: 'nvarchar(max)', image: 'varbinary(max)' }[type] ??
    modernName(type)
  );
}

export async function readTable(connection: TdsConnection, name: string): Promise<Table> {
  const tables = await query<Record<string, string>>(connection, TABLES);
  const {
    id,
    type: kind,
    schema_name: schema = '',
    table_name: table = '',
  } = tables.find((row) => row.name === name) ?? {};
  const rows = await query<ColumnRow>(connection, COLUMNS, { id: String(id) });
  const spelled = await query<{ name: string }>(connection, SPELLINGS, { schema, table });
  const spell = (column: string): string | undefined =>
    spelled.find(({ name }) => name.toLowerCase() === column)?.name;
  const columns = rows.map((row): TableColumn => ({
    name: spell(row.name) ?? row.name,
    type: declaredType(row),
    nullable: row.is_nullable,
    generated:
      row.is_identity ||
      row.is_computed ||
      row.generated_always_type > 0 ||
      modernName(row.type) === 'rowversion',
    default: row.fallback ?? undefined,
    key: row.key_position ?? undefined,
  }));
  const sql = `${mssql.quote(schema)}.${mssql.quote(table)}`;
  const keys = columns.filter(({ key }) => key);
  const list = (write: (quoted: string, column: TableColumn) => string): string =>
    keys.map((column) => write(mssql.quote(column.name), column)).join(', ');
  return {
    name,
    sql,
    isView: kind?.trim() === 'V',
    columns,
    insert(names, values) {
      const [target, rowsSql] = names
        ? [`${sql} (${names})`, `values (${values})`]
        : [sql, 'default values'];
      if (keys.length === 0) return `insert into ${target}\n${rowsSql}`;
      // A table with a trigger refuses an `output` that has no `into`.
      return [
        `declare @insertedKey table (${list((quoted, { type }) => `${quoted} ${type}`)});`,
        `insert into ${target}`,
        `output ${list((quoted) => `inserted.${quoted}`)} into @insertedKey`,
        `${rowsSql};`,
        `select ${list((quoted) => quoted)} from @insertedKey`,
      ].join('\n');
    },
  };
}
