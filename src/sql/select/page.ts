import { SourceError } from '../tokens.js';
import type { Select, SelectRules } from './model.js';

/** One page of a select that `ordered` has made, by the SQL of the page's number and size. */
export function paged(select: Select, page: string, size: string, rules: SelectRules): Select {
  if (select.order.length === 0) {
    throw new SourceError(
      'A page needs a stable order. Add "order by" or @key to the query, or orderBy to the part.',
      select.traits.line,
    );
  }
  return { ...select, limit: rules.paging(`(cast(${page} as bigint) - 1) * ${size}`, size) };
}
