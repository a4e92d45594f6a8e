// The terms that leave no two different rows tied, so that pages neither repeat nor lose one.
import type { Token } from '../lexer.js';
import { isIdentifier, keywords } from '../tokens.js';
import { spelling, type ResultColumn, type ResultColumns } from './columns.js';
import { isColumn } from './items.js';
import type { Select, SelectRules } from './model.js';

const VOLATILE =
  /^(newid|rand|random|randomblob|crypt_gen_random|gen_random_uuid|uuid_generate_\w+|uuidv\d|clock_timestamp|nextval)$/;

const NO_COLUMNS = keywords('null true false as case when then else end and or not is in');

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

/** SQL Server refuses to order by a constant, and what differs from run to run would shuffle the rows. */
function isUseless({ item }: ResultColumn): boolean {
  const code = item?.expression.code;
  if (!code) return false;
  return (
    !dependsOnRow(code) ||
    code.some(({ key }, at) => VOLATILE.test(key) && code[at + 1]?.key === '(')
  );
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
  const useful = placed.filter((column) => !isUseless(column) && !isRepeat(column));
  return [...useful.filter(isPlain), ...useful.filter((column) => !isPlain(column))];
}

/** Terms for the columns whose own order leaves different values tied. `undefined` where none can be written. */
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
