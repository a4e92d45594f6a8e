import { SourceError } from '../../../sql/tokens.js';
import { isJson, typeName, type SqlType } from '../../../sql/types.js';

/** What `decimal` with no precision is on this database. */
export const [PRECISION, SCALE] = [38, 18];

/** The type in T-SQL. Lists and row sets are JSON text. */
export function declaration(type: SqlType): string {
  if (type.kind === 'list' || type.kind === 'rows' || isJson(type)) return 'nvarchar(max)';
  if (type.kind === 'interval' || (type.kind === 'decimal' && (type.precision ?? 0) > PRECISION)) {
    throw new SourceError(`SQL Server has no type ${typeName(type)}.`);
  }
  if (type.kind === 'decimal') {
    // Babelfish fails to return an output parameter that is declared under the other word.
    const word = type.numeric ? 'numeric' : 'decimal';
    return `${word}(${type.precision || PRECISION},${type.precision ? type.scale : SCALE})`;
  }
  if (type.kind === 'text' && lengthOf(type) === Infinity)
    return `${type.unicode ? 'n' : ''}varchar(max)`;
  if (type.kind === 'binary' && !type.native && lengthOf(type) === Infinity)
    return 'varbinary(max)';
  return typeName(type);
}

export function lengthOf(type: { readonly length?: number; readonly unicode?: boolean }): number {
  return type.length && type.length <= (type.unicode ? 4000 : 8000) ? type.length : Infinity;
}

/**
 * Whether a value travels as another type, which SQL casts to its own. Most go as text, which the
 * driver cannot round. Unicode text is cast too: that costs SQL Server nothing, and Babelfish would
 * take it for a varchar.
 */
export function needsCast(type: SqlType): boolean {
  if (type.kind === 'text') return type.padded || type.unicode;
  if (type.kind === 'binary') return type.native !== undefined;
  return !/^(integer|float|boolean|uuid|list|rows)$/.test(type.kind);
}
