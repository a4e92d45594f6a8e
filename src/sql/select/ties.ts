// Chooses the columns that break ties in a page's order. If two different rows can tie, the
// database may return them in either order, and pages would repeat or lose rows.
import type { Token } from '../lexer.js';
import { isIdentifier, keywords, unquote } from '../tokens.js';
import { spelling, type ResultColumn, type ResultColumns } from './columns.js';
import type { Expression, Select, SelectRules, Traits } from './model.js';
import { isColumn } from './parse.js';

const VOLATILE =
  /^(newid|rand|random|randomblob|crypt_gen_random|gen_random_uuid|uuid_generate_\w+|uuidv\d|clock_timestamp|nextval)$/;

/** Whether the code calls a function that returns a different value each time. */
export function isVolatile(code: readonly Token[]): boolean {
  return code.some(({ key }, at) => VOLATILE.test(key) && code[at + 1]?.key === '(');
}

const NO_COLUMNS = keywords('null true false as case when then else end and or not is in');

const lowerName = (token: Token): string => unquote(token).toLowerCase();

function dependsOnRow(code: readonly Token[]): boolean {
  return code.some((token, at) => {
    const [before, after] = [code[at - 1]?.key ?? '', code[at + 1]?.key];
    const isType =
      before === 'as' || before === '::' || /^(try_)?convert$/.test(code[at - 2]?.key ?? '');
    const isColumn =
      isIdentifier(token) &&
      after !== '(' &&
      !isType &&
      !(token.key === 'max' && after === ')') &&
      !NO_COLUMNS.has(token.key);
    return isColumn || /^(count(_big)?|over)$/.test(token.key);
  });
}

/** SQL Server refuses to order by a constant, and a random value would shuffle the rows. */
function isUseless({ item }: ResultColumn): boolean {
  const code = item?.expression.code;
  if (!code) return false;
  return !dependsOnRow(code) || isVolatile(code);
}

/**
 * Whether an item is a subquery that depends only on columns that the select shows anyway. It
 * cannot break a tie, and sorting by it would run it for every row instead of for one page.
 */
function followsFrom(
  { code }: Expression,
  isShown: (path: readonly Token[]) => boolean,
  { sources }: Traits,
): boolean {
  const tables = new Set(sources.flat().filter(isIdentifier).map(lowerName));
  let subquery: number | undefined;
  const outside = code.filter(({ key, depth }) => {
    if (subquery !== undefined && depth < subquery) subquery = undefined;
    if (key === 'select') subquery ??= depth;
    return subquery === undefined;
  });
  const paths = code.flatMap((token, at) =>
    code[at + 1]?.key === '.' && tables.has(lowerName(token)) ? [code.slice(at, at + 3)] : [],
  );
  return !dependsOnRow(outside) && paths.length > 0 && paths.every(isShown);
}

/** The columns that can tell rows apart. Plain ones come first: they are cheap, and often enough. */
export function tieColumns(
  { traits }: Select,
  columns: ResultColumns,
  rules: SelectRules,
): ResultColumn[] {
  const placed = columns.all.filter(({ place }) => place !== undefined);
  if (traits.compound) return placed;
  const isPlain = ({ item }: ResultColumn): boolean => !item || isColumn(item.expression);
  const isRepeat = (column: ResultColumn): boolean => {
    const { item } = column;
    if (!item) return false;
    const same = spelling(item.expression, rules);
    const first = placed.find(
      (other) => other.item && spelling(other.item.expression, rules) === same,
    );
    return first !== column || columns.namesakes(item.expression).length > 0;
  };
  const isShown = (path: readonly Token[]): boolean => {
    const expression = { sql: '', code: path };
    const own = spelling(expression, rules);
    const isIt = ({ item }: ResultColumn): boolean => {
      const other = item && isColumn(item.expression) && spelling(item.expression, rules);
      return other === own || (traits.sources.length === 1 && own.endsWith(`\0.\0${other}`));
    };
    return columns.covers(expression) || placed.some(isIt);
  };
  const useful = placed.filter(
    (column) =>
      !isUseless(column) &&
      !isRepeat(column) &&
      !(column.item && followsFrom(column.item.expression, isShown, traits)),
  );
  return [...useful.filter(isPlain), ...useful.filter((column) => !isPlain(column))];
}

/**
 * Extra terms for columns in which different values can tie, such as `a` and `A`. An entry is
 * `undefined` if its term cannot be written.
 */
export function exactTerms(
  columns: readonly ResultColumn[],
  sqlOf: (column: ResultColumn) => string | undefined,
  rules: SelectRules,
): (string | undefined)[] {
  return columns.flatMap((column) => {
    const { known, place = 0 } = column;
    return known?.ordering ? [rules.exactOrder(known, place, sqlOf(column))] : [];
  });
}
