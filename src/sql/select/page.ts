import { SourceError } from '../tokens.js';
import type { Select, SelectRules } from './model.js';

/** Throws unless a select that `ordered` has made can be paged. */
export function requireOrder({ order, traits }: Select): void {
  if (order.length > 0) return;
  throw new SourceError(
    'A page needs a stable order. Add "order by" or @key to the query, or orderBy to the part.',
    traits.line,
  );
}

/** One page of an ordered select, by the SQL of the page's number and size. */
export function paged(select: Select, page: string, size: string, rules: SelectRules): Select {
  return { ...select, limit: rules.paging(`(cast(${page} as bigint) - 1) * ${size}`, size) };
}
