// Wraps a select in a derived table and keeps its order. SQL Server ignores the order of a derived
// table, so it is repeated outside, and whatever it sorts by must become a column.
import type { Token } from '../lexer.js';
import { SourceError } from '../tokens.js';
import { ResultColumns } from './columns.js';
import { withOrder } from './model.js';
import type { Expression, Item, KnownColumn, Select, SelectRules } from './model.js';
import { itemFrom, termFrom } from './parse.js';
import { derivedNames, wrapped } from './wrap.js';

/** The prefix of a helper column, which only the gateway's SQL reads and no reply shows. */
export const UNSHOWN = 'gateway_unshown_';

/**
 * Returns the same rows in the same order, as a select from a derived table. If the select has a
 * star, the result includes the `UNSHOWN` columns too.
 */
export function enclosed(
  select: Select,
  rules: SelectRules,
  known?: readonly KnownColumn[],
): Select {
  const columns = new ResultColumns(select, rules, known);
  const names = derivedNames(select);
  const unshown: Item[] = [];
  // If the select was enclosed before, its star already brings some of these names.
  const earlier = select.traits.names.filter(({ text }) => text.startsWith(UNSHOWN)).length;
  const nameOf = (expression: Expression): string => {
    const column = columns.orderedBy(expression);
    const last = expression.code.at(-1) as Token;
    const isPlace = expression.code.length === 1 && last.kind === 'number';
    if (column?.item) return rules.quote(names[select.items.indexOf(column.item)] as string);
    if (isPlace && column) return rules.quote(column.name);
    if (isPlace) {
      throw new SourceError(`it orders by ${last.text}, a column of a star. Order by its name`);
    }
    // A union or a distinct select is ordered by its own columns, and adding one would change its
    // rows.
    if (select.traits.compound || select.traits.distinct) return last.text;
    const name = `${UNSHOWN}${earlier + unshown.length + 1}`;
    unshown.push(itemFrom(`${expression.sql} as ${name}`, rules.syntax));
    return name;
  };
  const terms = select.order.map(({ expression, suffix }) => [nameOf(expression), suffix] as const);
  const order = terms
    .filter(
      ([name, suffix], at) =>
        /^collate/i.test(suffix) ||
        terms.findIndex(([other, own]) => other === name && !/^collate/i.test(own)) === at,
    )
    .map((term) => termFrom(term.join(' '), rules.syntax));
  const shown = columns.stars.length > 0 ? ['*'] : names.map((name) => rules.quote(name as string));
  const rows = { ...select, items: [...select.items, ...unshown] };
  return withOrder(wrapped(rows, shown, rules), order);
}
