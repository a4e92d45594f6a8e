import type { Database } from 'better-sqlite3';
import type { Column } from '../../results/result-set.js';
import type { Description, TableColumn } from '../database.js';
import { columnKind } from '../column-types.js';
import type { WorkerStep } from './wire/messages.js';
import { toColumn } from './wire/values.js';

interface ColumnInfo {
  name: string;
  type: string;
  notnull: number;
  dflt_value: string | null;
  pk: number;
  hidden: number;
}

const NEAREST_TYPES: Partial<Record<Column['type'], string>> = {
  integer: 'bigint',
  decimal: 'decimal',
  float: 'float',
};

function namesOf(database: Database, kinds: string): string[] {
  const sql = `select name from sqlite_schema where type in (${kinds}) and name not glob 'sqlite_*'`;
  return database.prepare(sql).pluck().all() as string[];
}

export function readTables(database: Database): string[] {
  return namesOf(database, `'table', 'view'`);
}

export function readViews(database: Database): string[] {
  return namesOf(database, `'view'`);
}

export function readColumns(database: Database, table: string): TableColumn[] {
  const all = database.prepare('select * from pragma_table_xinfo(?)').all(table) as ColumnInfo[];
  // A key with no index of its own is the row id.
  const keyIndex = database
    .prepare(`select 1 from pragma_index_list(?) where origin = 'pk'`)
    .get(table);
  return all
    .filter(({ hidden }) => hidden !== 1)
    .map((info) => {
      const isRowId = info.pk > 0 && !keyIndex;
      const usual = columnKind(info.type) && !/^integer$/i.test(info.type);
      return {
        name: info.name,
        type: usual
          ? info.type.toLowerCase()
          : (NEAREST_TYPES[toColumn('', info.type).type] ?? 'text'),
        nullable: !info.notnull && !isRowId,
        generated: info.hidden > 1 || isRowId,
        // In the form in which parameters are bound, or no filter would find the row.
        default: info.dflt_value?.replace(
          /^(current_timestamp|datetime\('now'\))$/i,
          "strftime('%Y-%m-%dT%H:%M:%S')",
        ),
        key: info.pk || undefined,
      };
    });
}

export function describeStep(database: Database, step: WorkerStep): Description {
  const views = readViews(database).map((name) => name.toLowerCase());
  return step.statements.flatMap(({ sql, source, mayAddNulls }) => {
    const statement = database.prepare(source ?? sql);
    if (!statement.reader) return [];
    // A view may hide an outer join.
    const isPlain = !mayAddNulls && !views.some((view) => sql.toLowerCase().includes(view));
    const columns = statement.columns().map(({ name, type, table, column }) => {
      const origin = isPlain && table ? readColumns(database, table) : [];
      return { ...toColumn(name, type), nullable: origin.find((c) => c.name === column)?.nullable };
    });
    return [columns];
  });
}
