// One select as a tree. Counting, filtering, ordering, paging and restricting each make a new one, and `print` makes it text.
import type { Syntax, Token } from '../lexer.js';
import { isIdentifier, keywords } from '../tokens.js';
import type { ScalarType } from '../types.js';

export interface Select {
  /** Its `with` clause, which only the outermost query may carry. */
  readonly with: string;
  /** From its start to its first item: `select distinct top 5`. */
  readonly head: string;
  /** Of a union, those of the first branch, which name the columns. */
  readonly items: readonly Item[];
  /** The first branch's `from` and `where` clauses, each with its keyword. */
  readonly from: string;
  readonly where: string;
  /** From there up to `order by`: its grouping, and all further branches. */
  readonly tail: string;
  readonly order: readonly Term[];
  /** `limit`, `offset` or `fetch`. */
  readonly limit: string;
  /** T-SQL's `option (...)`, which only the outermost query may carry. */
  readonly hints: string;
  readonly traits: Traits;
}

export interface Traits {
  /** It has several branches or stands in brackets, so it can be ordered only by its result columns. */
  readonly compound: boolean;
  /** No two of its rows are equal. */
  readonly distinct: boolean;
  /** Its order decides which rows it has, so that order must stay with it. */
  readonly picksRows: boolean;
  readonly withTies: boolean;
  /** Some branch has a `top`, beside which T-SQL takes no `offset`. */
  readonly hasTop: boolean;
  /** What it groups by; `undefined` if it does not. */
  readonly groups?: readonly Expression[];
  /** Its words, such as `over` and `rollup`, that make a row depend on rows outside its group. */
  readonly spanningWords: readonly Token[];
  /** The tables of its `from` clause, each as its tokens outside brackets. */
  readonly sources: readonly (readonly Token[])[];
  /** The names in its text, for spelling another as it does. */
  readonly names: readonly Token[];
  readonly line?: number;
}

export interface Item {
  readonly sql: string;
  /** Without its alias. */
  readonly expression: Expression;
  /** The token that names the result column, if one does. */
  readonly name?: Token;
}

export interface Term {
  readonly sql: string;
  readonly code: readonly Token[];
  /** Without its collation and direction. */
  readonly expression: Expression;
  /** `collate`, `desc` and `nulls last`. */
  readonly suffix: string;
}

export interface Expression {
  readonly sql: string;
  readonly code: readonly Token[];
}

/** A column of a result that the database has sent. */
export interface KnownColumn {
  readonly name: string;
  readonly type: string;
  /** `loose`: values that differ may tie, as `a` and `A` do. `none`: it may not be orderable at all. */
  readonly ordering?: 'loose' | 'none';
}

export const OPERATORS = ['eq', 'ne', 'lt', 'lte', 'gt', 'gte', 'in', 'null'] as const;
export const TEXT_OPERATORS = ['contains', 'starts'] as const;
export type Operator = (typeof OPERATORS)[number] | (typeof TEXT_OPERATORS)[number];

/** A result column that callers may filter by. */
export interface Filter {
  /** As the author wrote it. */
  readonly column: Token;
  readonly type: ScalarType;
}

/** One filter that a request uses. */
export interface Condition extends Filter {
  readonly operator: Operator | 'not-null';
  /** It holds the value, which is never written into the SQL. */
  readonly variable: string;
}

/** What the databases' selects differ in. */
export interface SelectRules {
  readonly syntax: Syntax;
  /** A derived table needs a distinct name for each column, and keeps no order. */
  readonly strictDerivedTables: boolean;
  /** Names fold to lower case unless they are quoted. Otherwise their case plays no part. */
  readonly foldsNames: boolean;
  quote(name: string): string;
  /** The clause after `order by` that skips `offset` rows and takes `count`. */
  paging(offset: string, count: string): string;
  /** What the database calls a column that has no alias. */
  implicitName(expression: Expression): string;
  /** A term that tells any two values of a column apart. `undefined` if it needs the missing `sql`. */
  exactOrder(column: KnownColumn, place: number, sql?: string): string | undefined;
  /** A filter's test of the value that `sql` gives. */
  condition(sql: string, filter: Condition): string;
  /** NULL comes first in an ascending order. */
  readonly nullIsLeast: boolean;
  /** A value in a form that tells its type and loses nothing, for a cursor to keep. */
  position(sql: string): string;
}

const SPANNING = keywords('over rollup cube grouping');

export function spanningWordsIn(code: readonly Token[]): Token[] {
  return code.filter(
    ({ key }, at) => SPANNING.has(key) || (key === 'all' && code[at - 1]?.key === 'by'),
  );
}

/** The select with another `order by`, and with traits that are true of the new one. */
export function withOrder(select: Select, order: readonly Term[]): Select {
  const dropped = new Set(select.order.flatMap(({ code }) => code));
  const added = order.flatMap(({ code }) => code);
  const kept = (tokens: readonly Token[]): Token[] => tokens.filter((token) => !dropped.has(token));
  const { traits } = select;
  const names = [...kept(traits.names), ...added.filter(isIdentifier)];
  const spanningWords = [...kept(traits.spanningWords), ...spanningWordsIn(added)];
  return { ...select, order, traits: { ...traits, names, spanningWords } };
}

export function isStar({ expression }: Item): boolean {
  return expression.code.at(-1)?.key === '*';
}

/** An item for a select that is about to be printed. Use `itemFrom` if a rewrite will read it. */
export function addedItem(sql: string): Item {
  return { sql: ` ${sql}`, expression: { sql, code: [] } };
}

/** Printing needs only the text of each term. */
type Printable = Omit<Select, 'order'> & {
  readonly order: readonly (Pick<Term, 'sql'> & Partial<Term>)[];
};

export function print(select: Printable): string {
  const { head, items, from, where, tail, order, limit, hints } = select;
  const terms = order.map(({ sql }) => sql.trim()).join(', ');
  const endings = [terms && `order by ${terms}`, limit.trim(), hints.trim()].filter(Boolean);
  const core = `${select.with}${head}${items.map(({ sql }) => sql).join(',')}${from}${where}${tail}`;
  return [core.replace(/ +$/, ''), ...endings].join(' ');
}
