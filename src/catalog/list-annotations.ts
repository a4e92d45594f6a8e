// `@key`, `@filter` and `@export`. Each throws a `SourceError` for a line that cannot hold.
import { didYouMean } from '../base/suggest.js';
import { branches, isOpaque, returnsRows } from '../sql/effects.js';
import { tokenize, type Token } from '../sql/lexer.js';
import { ResultColumns } from '../sql/select/columns.js';
import { filtered } from '../sql/select/filter.js';
import type { Filter, Select, SelectRules } from '../sql/select/model.js';
import { ordered } from '../sql/select/order.js';
import { parseSelect } from '../sql/select/parse.js';
import type { Statement } from '../sql/statements.js';
import { isCode, isIdentifier, SourceError, splitAtCommas, unquote } from '../sql/tokens.js';
import { isComparable, typeName } from '../sql/types.js';
import { isPaged } from '../values/results/shapes.js';
import { readColumnList } from './annotations.js';
import type { CommentLine } from './comments.js';
import { hasResultSet, type Result } from './definitions.js';
import { readType, withoutRemark } from './words.js';

const MAX_EXPORTED = 10_000_000;

/** What these annotations must fit. */
export interface Listing {
  readonly statements: readonly Statement[];
  /** As its `@returns` lines give them. */
  readonly results: readonly Result[];
  readonly writes: boolean;
  readonly hasOutputs: boolean;
}

/** The query's select, or that of each branch. All must have the columns. */
function selectsWith(
  names: readonly Token[],
  [subject, purpose]: readonly [string, string],
  { statements, results }: Listing,
  rules: SelectRules,
): Select[] {
  if (results.length > 0 && results.filter(hasResultSet).length !== 1)
    throw new SourceError(`${subject} is for a query with one result.`);
  const selects = statements.filter((statement) => returnsRows(statement, rules.syntax));
  const isEither = selects.length > 1 && statements.some(branches) && !statements.some(isOpaque);
  if (selects.length !== 1 && !isEither)
    throw new SourceError(`${subject} is for the rows of one select.`);
  return selects.map((statement) => {
    const select = parseSelect(statement, rules.syntax, purpose);
    const columns = new ResultColumns(select, rules);
    const missing = names.map(unquote).find((name) => columns.isComplete && !columns.named(name));
    if (missing === undefined) return select;
    const advice = didYouMean(
      missing,
      columns.all.map(({ key }) => key),
    );
    throw new SourceError(`The query does not select ${missing}.${advice}`);
  });
}

export function readKey(comment: CommentLine, query: Listing, rules: SelectRules): Token[] {
  const key = readColumnList('key', comment, rules.syntax);
  for (const select of selectsWith(key, ['A key', 'An order'], query, rules))
    ordered(select, { sort: [], key: key.map(unquote), breaksTies: false }, rules);
  return key;
}

function readFilter([column, ...written]: readonly Token[]): Filter {
  if (!isIdentifier(column) || written.length === 0) {
    throw new SourceError(
      'Write "@filter COLUMN TYPE, COLUMN TYPE". Quote a name that has a space or a dot.',
    );
  }
  const type = readType(written.map(({ text }) => text).join(' '));
  if (!isComparable(type)) throw new SourceError(`Values of ${typeName(type)} cannot be compared.`);
  return { column, type };
}

export function readFilters(
  { text, line }: CommentLine,
  earlier: readonly Filter[],
  query: Listing,
  rules: SelectRules,
): Filter[] {
  const filters = splitAtCommas(tokenize(text, rules.syntax, line).filter(isCode), 0).map(
    readFilter,
  );
  const names = [...earlier, ...filters].map(({ column }) => unquote(column).toLowerCase());
  const twice = names.find((name, at) => names.indexOf(name) < at);
  if (twice !== undefined) throw new SourceError(`It names ${twice} twice.`);
  const conditions = filters.map((each) => ({ ...each, operator: 'null', variable: '' }) as const);
  const columns = filters.map(({ column }) => column);
  for (const select of selectsWith(columns, ['A filter', 'A filtered list'], query, rules))
    filtered(select, conditions, rules);
  return filters;
}

/** Gives the most rows that an export holds. */
export function readExport({ text }: CommentLine, query: Listing, { syntax }: SelectRules): number {
  const match = /^(?:max\s*=\s*([1-9]\d{0,14}))?$/i.exec(withoutRemark(text));
  if (!match) throw new SourceError('Write "@export" or "@export max=1000000".');
  if (query.writes)
    throw new SourceError('An export is for a read. If this is one, add @readonly.');
  const [result, second] = query.results;
  const isList = result
    ? (result.shape.form === 'array' && result.shape.item === 'object') || isPaged(result.shape)
    : query.statements.some((each) => returnsRows(each, syntax) || isOpaque(each));
  if (!isList || second || query.hasOutputs)
    throw new SourceError('An export is for one list, page or cursor.');
  return Number(match[1] ?? MAX_EXPORTED);
}
