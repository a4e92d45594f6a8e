// Converts a column's values to the JSON type that `@column` gives it.
import { plainDecimal } from '../parameters/numbers.js';
import { textCell } from './cells.js';
import type { Column } from './result-set.js';
import { ResultMismatch, type ColumnOverride, type JsonType } from './view.js';

const contentOf = (cell: string): string =>
  cell.startsWith('"') ? (JSON.parse(cell) as string) : cell;

export function isJsonText(text: string): boolean {
  try {
    JSON.parse(text);
    return true;
  } catch {
    return false;
  }
}

function toNumber(cell: string): string | undefined {
  if (cell === 'true' || cell === 'false') return cell === 'true' ? '1' : '0';
  return /^[-\d]/.test(cell) ? cell : plainDecimal(contentOf(cell).trim());
}

const CONVERSIONS: Record<JsonType, (cell: string, column: Column) => string | undefined> = {
  string: (cell) => (cell.startsWith('"') ? cell : textCell(cell)),
  number: toNumber,
  integer: (cell) => {
    const digits = plainDecimal(toNumber(cell) ?? '');
    return digits?.includes('.') ? undefined : digits;
  },
  boolean: (cell) => {
    const word = contentOf(cell).toLowerCase();
    if (word === 'true' || word === '1') return 'true';
    return word === 'false' || word === '0' ? 'false' : undefined;
  },
  json: (cell, column) => {
    if (column.type === 'json') return cell;
    const text = contentOf(cell);
    return isJsonText(text) ? text : undefined;
  },
};

export function overrideOf(
  { name }: Column,
  overrides: readonly ColumnOverride[],
): JsonType | undefined {
  for (const { name: own, type } of overrides) {
    if (type !== 'flat' && own.toLowerCase() === name.toLowerCase()) return type;
  }
  return undefined;
}

/** What `@column` does to the column's cells, if anything. */
export function converterOf(
  column: Column,
  overrides: readonly ColumnOverride[],
): ((cell: string) => string) | undefined {
  const type = overrideOf(column, overrides);
  if (!type) return undefined;
  return (cell) => {
    const converted = cell === 'null' ? cell : CONVERSIONS[type](cell, column);
    if (converted !== undefined) return converted;
    throw new ResultMismatch(
      `has a value in the column ${column.name} that is not of the type ${type}`,
    );
  };
}
