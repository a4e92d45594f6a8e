import { keysOf } from '../../base/names.js';
import type { KnownColumn } from '../../sql/select/model.js';
import { parseType, type ScalarType } from '../../sql/types.js';
import type { Cells } from './cells.js';

export type ColumnType =
  | 'integer'
  | 'decimal'
  | 'float'
  | 'boolean'
  | 'string'
  | 'date'
  | 'time'
  | 'datetime'
  | 'datetimeoffset'
  | 'uuid'
  | 'binary'
  | 'json'
  | 'array'
  | 'unknown';

export interface Column {
  /** Empty when the query gave it none. */
  readonly name: string;
  readonly type: ColumnType;
  /** Only `false` is a promise. */
  readonly nullable?: boolean;
  /** A `char(n)`, whose trailing spaces mean nothing. */
  readonly padded?: boolean;
  /** Of an array: the type of its values, and how many dimensions its table declares. */
  readonly items?: ColumnType;
  readonly dimensions?: number;
  /** Its name is the text of an expression, in which a dot does not nest. */
  readonly flat?: boolean;
  readonly ordering?: KnownColumn['ordering'];
  /** Of a cursor's position: the type to send it back as, where its cell does not say. */
  readonly bindsAs?: string;
}

export interface ResultSet {
  columns: readonly Column[];
  cells: Cells;
  /** Of a step that runs for each parent row: that row's number, for each of its own. */
  parents?: number[];
}

export interface StepResult {
  readonly sets: readonly ResultSet[];
  /** Rows changed by the step's last insert, update, delete or merge. */
  readonly changes: number;
  /** One row with the step's output parameters. */
  readonly outputs?: ResultSet;
}

export function rowCountOf({ cells, columns }: ResultSet): number {
  return cells.count === 0 ? 0 : cells.count / columns.length;
}

export function columnKeys(columns: readonly Column[]): string[] {
  return keysOf(columns.map(({ name }) => name));
}

/** By its key in a reply, in any letter case. */
export function findColumn(columns: readonly Column[], name: string): number {
  const exact = columns.findIndex((column) => column.name === name);
  if (exact >= 0) return exact;
  const lower = name.toLowerCase();
  return columnKeys(columns).findIndex((key) => key.toLowerCase() === lower);
}

const RENAMED: Partial<Record<ScalarType['kind'], ColumnType>> = {
  money: 'decimal',
  text: 'string',
  xml: 'string',
  interval: 'string',
  jsonb: 'json',
  variant: 'unknown',
};

/** What a column holds, by the name of its type; `undefined` for a name that is not a usual one. */
export function columnKind(typeName: string): Pick<Column, 'type' | 'padded'> | undefined {
  const name = typeName.replace(/\(.*\)/, '');
  const type = parseType(name);
  if (!type || type.kind === 'list') return undefined;
  const padded = /^(n?char|character|bpchar)\s*$/i.test(name);
  return { type: RENAMED[type.kind] ?? (type.kind as ColumnType), padded };
}
