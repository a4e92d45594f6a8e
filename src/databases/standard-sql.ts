// What PostgreSQL and SQLite have in common.
import type { Statement } from '../sql/statements.js';
import { doubleQuote } from '../sql/tokens.js';
import type { RowsColumn } from '../sql/types.js';
import type { Dialect, Step, Table } from './database.js';

export const STANDARD_SQL: Pick<
  Dialect,
  'outputParameters' | 'strictDerivedTables' | 'paging' | 'quote'
> = {
  outputParameters: false,
  strictDerivedTables: false,
  paging: (offset, count) => `limit ${count} offset ${offset}`,
  quote: doubleQuote,
};

/** A row set's column is quoted only if its declaration is, just as in `create table`. */
export function columnName({ name, quoted }: RowsColumn): string {
  return quoted ? doubleQuote(name) : name;
}

export function makesTempObjects({ statements }: Step): boolean {
  return statements.some(({ code }) =>
    code.some(({ key }) => /^(temp|temporary|pg_temp)$/.test(key)),
  );
}

/** Whether a column that is `not null` in its table can be NULL in this statement's result. */
export function mayAddNulls({ code }: Statement): boolean {
  return code.some(({ key }) => /^(left|right|full|union|rollup|cube|grouping|old|new)$/.test(key));
}

export function tableWithReturning(table: Omit<Table, 'insert'>): Table {
  const { sql, columns } = table;
  const keys = columns.filter(({ key }) => key).map((column) => doubleQuote(column.name));
  const returning = keys.length > 0 ? `\nreturning ${keys.join(', ')}` : '';
  const insert = (names: string, values: string): string =>
    `insert into ${sql} ${names ? `(${names})\nvalues (${values})` : 'default values'}${returning}`;
  return { ...table, insert };
}

export function stepHeading({ part, file }: Step): string {
  return `-- ${part === undefined ? file : `${part}: ${file}`}`.replace(/[\r\n]/g, ' ');
}
