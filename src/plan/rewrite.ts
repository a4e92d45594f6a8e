// Decides which of a step's selects are filtered, counted, ordered or paged, and has that done.
import { hasResultSet, type Result } from '../catalog/definitions.js';
import { runsForEach } from '../databases/links.js';
import { branches, isOpaque, returnsRows, writes } from '../sql/effects.js';
import { filtered } from '../sql/select/filter.js';
import { following } from '../sql/select/keyset.js';
import {
  print,
  type Condition,
  type KnownColumn,
  type Select,
  type SelectRules,
} from '../sql/select/model.js';
import { ordered, type SortTerm } from '../sql/select/order.js';
import { counted, paged, requireOrder } from '../sql/select/page.js';
import { parseSelect } from '../sql/select/parse.js';
import { inPlaceOf, lineOf, type Statement } from '../sql/statements.js';
import { SourceError, unquote } from '../sql/tokens.js';
import { PAGE, PAGE_SIZE } from './query-unit.js';
import type { UnitStep } from './unit.js';

/** What a step's SQL depends on, beyond its file. */
export interface Choices {
  /** A checked value of the parameter, so every name in it is one that the file lists. */
  readonly sort: string;
  readonly conditions: readonly Condition[];
  /** Of a cursor: the variable of each of its values, or `null` for NULL. */
  readonly after?: readonly (string | null)[];
  /** The columns that each of the step's selects last gave. */
  readonly known?: readonly (readonly KnownColumn[] | undefined)[];
  /** Leaves out the terms that break a page's ties. */
  readonly leavesTies?: boolean;
}

/** The column of a page's total says which select ran, where a script has one for each branch. */
const totalName = (select: number): string => (select === 0 ? 'total' : `total_${select}`);
export const selectOfTotal = (name: string): number => Number(name.split('_')[1] ?? 0);

function sortTerms({ query }: UnitStep, sort: string): SortTerm[] {
  return sort.split(',').flatMap((term) => {
    const column = query.sortable.find((listed) => unquote(listed) === term.replace(/^-/, ''));
    return column ? [{ column, descending: term.startsWith('-') }] : [];
  });
}

/** The result that each select gives. One result may come from any of a script's branches. */
function resultsBySelect({ query, results }: UnitStep, rules: SelectRules): Map<Statement, Result> {
  const { statements } = query;
  const declared = results.filter(hasResultSet);
  const selects = statements.filter((statement) => returnsRows(statement, rules.syntax));
  const isEither =
    declared.length === 1 &&
    selects.length > 1 &&
    statements.some(branches) &&
    !statements.some(isOpaque);
  if (selects.length === declared.length || isEither) {
    return new Map(selects.map((select, at) => [select, declared[isEither ? 0 : at] as Result]));
  }
  const reason = statements.some(isOpaque)
    ? "a procedure's rows cannot be wrapped in a select"
    : `it has ${selects.length} statements that return rows, for ${declared.length} declared. Give each result one select, or a file of its own`;
  throw new SourceError(
    `This query cannot be counted, paged or sorted: ${reason}.`,
    lineOf(statements[0] as Statement),
  );
}

/** The step's statements, rewritten to filter, count, page or sort where it asks for that. */
export function statementsOf(
  step: UnitStep,
  rules: SelectRules,
  choices: Choices,
): readonly Statement[] {
  const { syntax } = rules;
  const { statements, key } = step.query;
  const { conditions, after } = choices;
  const sort = [...sortTerms(step, choices.sort), ...step.orderBy];
  const counts = ({ shape }: Result): boolean =>
    shape.rewrite === 'count' && (!step.nested || runsForEach(step));
  const rewrites = (result: Result): boolean =>
    sort.length + key.length + conditions.length > 0 ||
    counts(result) ||
    result.shape.rewrite === 'page';
  if (!step.results.filter(hasResultSet).some(rewrites)) return statements;

  const results = resultsBySelect(step, rules);
  const selects = [...results.keys()];
  return statements.flatMap((source) => {
    const result = results.get(source);
    if (!result || !rewrites(result)) return [source];
    const derive = (role: 'rows' | 'page' | 'total', select: Select | string): Statement => ({
      ...inPlaceOf(source, typeof select === 'string' ? select : print(select), syntax),
      derived: { role, source },
    });
    const { rewrite } = result.shape;
    const isPage = rewrite === 'page';
    const purpose = counts(result) ? 'A count' : isPage ? 'A page' : 'A sorted list';
    const select = parseSelect(source, syntax, purpose);
    const at = selects.indexOf(source);
    const known = choices.known?.[at];
    // Each rewrite reads the terms and items that the one before has added as an author's.
    const narrowed = (rows: Select): Select =>
      conditions.length > 0 ? filtered(reread(rows), conditions, rules, known) : rows;
    const reread = (rows: Select): Select => parseSelect(derive('rows', rows), syntax, purpose);
    const total = (name: string): Statement => {
      if (conditions.length === 0) return derive('total', counted(select, name, rules));
      // Where its own limit cuts through ties, the key says which rows the filters see.
      const rows = select.traits.picksRows
        ? ordered(select, { sort: [], key: key.map(unquote), breaksTies: false, known }, rules)
        : { ...select, order: [] };
      return derive('total', counted(reread(narrowed(rows)), name, rules));
    };
    if (counts(result)) return [total('total')];
    if (writes(source, syntax) && rewrite === 'cursor') {
      throw new SourceError('A select that writes cannot be read by cursor.', lineOf(source));
    }
    if (rewrite === 'cursor') {
      return [
        derive('rows', following(select, { sort, key, conditions, after, size: PAGE_SIZE }, rules)),
      ];
    }
    // A key breaks the ties of an order, and gives none to a list that has none.
    if (!isPage && !step.ordersByKey && sort.length + select.order.length === 0)
      return [conditions.length > 0 ? derive('rows', narrowed(select)) : source];

    const breaksTies = isPage && !choices.leavesTies;
    const rows = ordered(select, { sort, key: key.map(unquote), breaksTies, known }, rules);
    if (!isPage) return [derive('rows', narrowed(rows))];
    requireOrder(rows);
    // Counting would run its `with` clause again. With no total, the gateway cuts the page itself.
    if (writes(source, syntax)) {
      return [derive('page', narrowed(rows)), derive('total', `select null as ${totalName(at)}`)];
    }
    return [derive('page', paged(narrowed(rows), PAGE, PAGE_SIZE, rules)), total(totalName(at))];
  });
}
