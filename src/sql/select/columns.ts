// The result columns of a select, and which of them a name or a term of its order stands for.
import { keysOf } from '../../base/names.js';
import type { Token } from '../lexer.js';
import { isIdentifier, unquote } from '../tokens.js';
import {
  isStar,
  type Expression,
  type Item,
  type KnownColumn,
  type Select,
  type SelectRules,
} from './model.js';
import { isColumn } from './parse.js';

export interface ResultColumn {
  /** As the database names it; empty if it does not. */
  readonly name: string;
  /** As the reply names it. */
  readonly key: string;
  /** From 1. After a star it is unknown until the database has answered once. */
  readonly place?: number;
  /** A column that a star brings has none. */
  readonly item?: Item;
  readonly known?: KnownColumn;
}

/** What two tokens share if the database takes them for the same. */
function identity(token: Token, rules: SelectRules): string {
  if (!isIdentifier(token)) return token.key || token.text;
  return token.kind === 'name' && rules.foldsNames ? unquote(token) : unquote(token).toLowerCase();
}

export function spelling({ code }: Expression, rules: SelectRules): string {
  return code.map((token) => identity(token, rules)).join('\0');
}

function nameOf({ name, expression }: Item, rules: SelectRules): string {
  if (!name) return rules.implicitName(expression);
  return rules.foldsNames && name.kind === 'word' ? name.key : unquote(name);
}

export class ResultColumns {
  readonly all: readonly ResultColumn[];
  readonly stars: readonly Item[];
  /** `all` has every column, those of the stars too. */
  readonly isComplete: boolean;

  constructor(
    private readonly select: Select,
    private readonly rules: SelectRules,
    given?: readonly KnownColumn[],
  ) {
    const { items } = select;
    this.stars = items.filter(isStar);
    const fits =
      this.stars.length > 0 ? (given?.length ?? 0) >= items.length : given?.length === items.length;
    const known = fits ? given : undefined;
    this.isComplete = known !== undefined || this.stars.length === 0;
    const [first, last] = [items.findIndex(isStar), items.findLastIndex(isStar)];
    const itemAt = (at: number, count: number): Item | undefined => {
      const fromEnd = at - count + items.length;
      return first < 0 || at < first ? items[at] : fromEnd > last ? items[fromEnd] : undefined;
    };
    const columns: Omit<ResultColumn, 'key'>[] =
      known?.map((column, at) => ({
        // With no star, a name means what it meant when the file was loaded.
        name: first < 0 ? nameOf(items[at] as Item, rules) : column.name,
        place: at + 1,
        item: itemAt(at, known.length),
        known: column,
      })) ??
      items.flatMap((item, at) => {
        const place = first < 0 || at < first ? at + 1 : undefined;
        return isStar(item) ? [] : [{ name: nameOf(item, rules), place, item }];
      });
    const keys = keysOf(columns.map(({ name }) => name));
    this.all = columns.map((column, at) => ({ ...column, key: keys[at] as string }));
  }

  /** By its key in the reply, in any letter case. */
  named(name: string): ResultColumn | undefined {
    return (
      this.all.find(({ key }) => key === name) ??
      this.all.find(({ key }) => key.toLowerCase() === name.toLowerCase())
    );
  }

  /** The column that an `order by` expression stands for, where that is certain. */
  orderedBy(expression: Expression): ResultColumn | undefined {
    const { all, rules } = this;
    const [first, second] = expression.code;
    if (first?.kind === 'number' && !second)
      return all.find(({ place }) => place === Number(first.text));
    const wanted = spelling(expression, rules);
    const isWanted = (name: string): boolean =>
      (rules.foldsNames ? name : name.toLowerCase()) === wanted;
    const isSame = ({ expression: own }: Item): boolean => {
      const other = spelling(own, rules);
      const isQualified = other.endsWith(`\0.\0${wanted}`) || wanted.endsWith(`\0.\0${other}`);
      return other === wanted || (isQualified && isColumn(own) && isColumn(expression));
    };
    return (
      all.find(({ item, name }) => item?.name && isWanted(name)) ??
      all.find(({ item }) => item && isSame(item)) ??
      this.fromStar(expression)
    );
  }

  /** Whether a star brings this column. */
  covers(expression: Expression): boolean {
    const table = expression.code.at(-3);
    const isTables = ({ expression: { code } }: Item): boolean => {
      const own = code.at(-3);
      return !table || !own || identity(own, this.rules) === identity(table, this.rules);
    };
    return isColumn(expression) && this.stars.some(isTables);
  }

  /** The columns that a star brings under the name of this one. */
  namesakes(expression: Expression): ResultColumn[] {
    const name = this.covers(expression) && unquote(expression.code.at(-1) as Token).toLowerCase();
    return this.all.filter((column) => !column.item && column.name.toLowerCase() === name);
  }

  /** The column as an expression over the select's own tables, where one is certain. */
  sourceSql(column: ResultColumn): string | undefined {
    if (column.item) return column.item.expression.sql;
    const [star, other] = this.stars;
    const table = other ? '' : (star?.expression.sql.slice(0, -1) ?? '');
    const isUnique =
      this.all.filter(({ item, name }) => !item && name.toLowerCase() === column.name.toLowerCase())
        .length === 1;
    const seesAll = !other || this.stars.length >= this.select.traits.sources.length;
    return isUnique && seesAll && column.name ? table + this.rules.quote(column.name) : undefined;
  }

  /** PostgreSQL tells `"Freight"` from `Freight`, so a column is spelled as the query spells it. */
  spell(column: Token): Token {
    const { names } = this.select.traits;
    if (column.kind === 'name') return column;
    const quotesNames = names.some(({ text }) => /^"[^ ]+"$/.test(text));
    return (
      names.find((token) => unquote(token).toLowerCase() === column.key) ??
      (quotesNames ? { ...column, kind: 'name', text: this.rules.quote(column.text) } : column)
    );
  }

  /** What the database calls the column that a star is taken to bring under this name. */
  starName(column: Token): string {
    const spelled = this.spell(column);
    return this.rules.foldsNames && spelled.kind === 'word' ? spelled.key : unquote(spelled);
  }

  private fromStar(expression: Expression): ResultColumn | undefined {
    const namesakes = this.namesakes(expression);
    const table = expression.code.at(-3);
    if (namesakes.length <= 1 || !table) return namesakes[0];
    // With one of that name from each table, the table's place is the column's.
    const isIt = (token: Token): boolean =>
      identity(token, this.rules) === identity(table, this.rules);
    const tables =
      this.stars[0]?.expression.code.length === 1
        ? this.select.traits.sources
        : this.stars.map((star) => star.expression.code);
    return namesakes.length === tables.length
      ? namesakes[tables.findIndex((tokens) => tokens.some(isIt))]
      : undefined;
  }
}
