// Puts a select inside a derived table, for the rewrites that cannot be made in place.
import { keysOf } from '../../base/names.js';
import { tokenize } from '../lexer.js';
import { unquote } from '../tokens.js';
import { isStar, print, withOrder, type Item, type Select, type SelectRules } from './model.js';
import { itemFrom } from './parse.js';

export const ROWS = 'gateway_rows';
/** The prefix of the alias for an unnamed column, which needs one in a strict derived table. */
export const UNNAMED = 'gateway_unnamed_';

/** The unique name that each item gets in a strict derived table; `undefined` for a star. */
export function derivedNames({ items }: Select): (string | undefined)[] {
  const names = items.map(({ name }, at) => (name ? unquote(name) : `${UNNAMED}${at + 1}`));
  const keys = keysOf(names);
  const taken = new Set<string>();
  return items.map((item, at) => {
    // To the database, `id` and `ID` are one name.
    let name = keys[at] as string;
    while (taken.has(name.toLowerCase())) name += '_';
    taken.add(name.toLowerCase());
    return isStar(item) ? undefined : name;
  });
}

function withAliases(select: Select, rules: SelectRules): Item[] {
  const names = derivedNames(select);
  return select.items.map((item, at) => {
    const name = names[at];
    if (name === undefined || (item.name && unquote(item.name) === name)) return item;
    const space = /^\s*/.exec(item.sql)?.[0] || ' ';
    const alias = rules.quote(name);
    const sql = `${space}${item.expression.sql} as ${alias}`;
    return { ...item, sql, name: tokenize(alias, rules.syntax)[0] };
  });
}

/** Whether a star may bring a name that another column has, which a strict derived table refuses. */
export function mayRepeatNames({ items, traits }: Select): boolean {
  const stars = items.filter(isStar);
  return stars.length > 1 || (traits.sources.length > 1 && stars[0]?.expression.code.length === 1);
}

/** `select ITEMS from (the select) as gateway_rows`, with no order. */
export function wrapped(select: Select, items: readonly string[], rules: SelectRules): Select {
  const inner = {
    ...(select.traits.picksRows ? select : withOrder(select, [])),
    with: '',
    items: rules.strictDerivedTables ? withAliases(select, rules) : select.items,
    hints: '',
  };
  const aliases = inner.items.flatMap(({ name }) => name ?? []);
  return {
    with: select.with,
    head: 'select',
    items: items.map((sql) => itemFrom(sql, rules.syntax)),
    from: ` from (${print(inner)}) as ${ROWS}`,
    where: '',
    tail: '',
    order: [],
    limit: '',
    hints: select.hints,
    traits: {
      compound: false,
      distinct: false,
      picksRows: false,
      withTies: false,
      hasTop: false,
      sources: [[]],
      // These two describe the whole text, which still holds the inner select.
      spanningWords: inner.traits.spanningWords,
      names: [...new Set([...inner.traits.names, ...aliases])],
      line: select.traits.line,
    },
  };
}
