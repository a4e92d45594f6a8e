import { parseType, type ScalarType } from '../sql/types.js';
import type { Column, ColumnType } from '../values/results/result-set.js';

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
