// Page numbers and totals: one page of a select by `offset`, and the count of its rows.
import { SourceError } from '../tokens.js';
import { isStar, withOrder, type Select, type SelectRules } from './model.js';
import { itemFrom, termFrom } from './parse.js';
import { wrapped } from './wrap.js';

/** Throws unless a select that `ordered` has made can be paged. */
export function requireOrder({ order, traits }: Select): void {
  if (order.length > 0) return;
  throw new SourceError(
    'A page needs a stable order. Add "order by" or @key to the query, or orderBy to the part.',
    traits.line,
  );
}

/** One page of an ordered select. `page` and `size` are SQL, such as the names of variables. */
export function paged(select: Select, page: string, size: string, rules: SelectRules): Select {
  return { ...select, limit: rules.paging(`(cast(${page} as bigint) - 1) * ${size}`, size) };
}

/** Whether the select has the same number of rows whatever its select list is. */
export function ignoresColumns({ traits }: Select): boolean {
  return !traits.distinct && !traits.compound && !traits.withTies;
}

/**
 * Replaces stars with `1`. Over a join, a star may repeat a name, which a strict derived table
 * refuses.
 */
function withoutStars(select: Select, { syntax }: SelectRules): Select {
  if (!select.items.some(isStar) || !ignoresColumns(select)) return select;
  const items = select.items.map((item) => (isStar(item) ? itemFrom('1', syntax) : item));
  return withOrder({ ...select, items }, select.limit ? [termFrom('(select null)', syntax)] : []);
}

/** The number of the select's rows, in a column of the given name. */
export function counted(select: Select, name: string, rules: SelectRules): Select {
  const rows = rules.strictDerivedTables ? withoutStars(select, rules) : select;
  return wrapped(rows, [`count(*) as ${name}`], rules);
}
