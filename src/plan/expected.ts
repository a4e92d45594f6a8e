// The result sets that a step must return.
import { hasResultSet, type Result } from '../catalog/definitions.js';
import type { Expected } from '../databases/contract.js';
import { branches, isOpaque, returnsRows, unconditional } from '../sql/effects.js';
import type { Syntax } from '../sql/lexer.js';
import type { UnitStep } from './unit.js';

const ANY: Expected = { needsRow: false, rows: 'all' };

export function expectedSets({ results, nested, query }: UnitStep): Expected[] | undefined {
  const sets = results.filter(hasResultSet);
  // With outputs alone nothing says that rows may be dropped, so none may come.
  if (sets.length === 0) return query.results.length === 0 && results.length === 0 ? [] : undefined;
  // A nest's rows are counted for each parent row, when the reply is rendered.
  return sets.flatMap(({ shape: { sets: count, rows, needsRow = false } }) =>
    Array<Expected>(count).fill(nested ? ANY : { needsRow, rows }),
  );
}

/** Where each result's first set stands among those of its step. */
export function setPlaces(results: readonly Result[]): number[] {
  let next = 0;
  return results.filter(hasResultSet).map(({ shape }) => {
    const place = next;
    next += shape.sets;
    return place;
  });
}

/**
 * After how many result sets a script or a procedure may end, so that the rest have no rows. Some
 * may be missing only where none can have been skipped, or a later one would be taken for it.
 */
export function earlyEnds({ results, query: { statements } }: UnitStep, syntax: Syntax): number[] {
  const places = setPlaces(results);
  if (statements.some(isOpaque)) return places.slice(0, 1);
  const selects = statements.filter((statement) => returnsRows(statement, syntax));
  if (selects.length === 0 || !syntax.procedural || !statements.some(branches)) return [];
  const certain = unconditional(statements);
  const skippable = selects.findIndex((select) => !certain.has(select));
  const isInOrder =
    selects.length === places.length && (skippable < 0 || skippable === selects.length - 1);
  return isInOrder ? places : places.slice(0, 1);
}
