import { didYouMean } from '../text/suggest.js';
import { Misfit } from './misfit.js';
import { findColumn, type Column } from './result-set.js';
import type { RowsView } from './view.js';

/** The members of a row's object, in order: a column's index, or an object made of dotted names. */
export type Layout = Map<string, number | Layout>;

export function requireColumn(columns: readonly Column[], name: string): number {
  const index = findColumn(columns, name);
  if (index >= 0) return index;
  const names = columns.map((column) => column.name);
  throw new Misfit(`has no column ${name}.${didYouMean(name, names)}`);
}

export function layoutOf(columns: readonly Column[], view: RowsView): Layout {
  const layout: Layout = new Map();
  for (const [index, { name }] of columns.entries()) {
    if (name === '') throw new Misfit(`has no name for column ${index + 1}. Give it one with "as"`);
    const path = name.split('.').includes('') ? [name] : name.split('.');
    let parent = layout;
    for (const [level, key] of path.entries()) {
      const isLast = level === path.length - 1;
      const member = parent.get(key) ?? (isLast ? index : (new Map() as Layout));
      if (isLast ? member !== index : typeof member === 'number') {
        throw new Misfit(`has more than one column named ${path.slice(0, level + 1).join('.')}`);
      }
      parent.set(key, member);
      if (typeof member !== 'number') parent = member;
    }
  }
  const taken = view.nests.find(({ key }) => layout.has(key));
  if (taken) throw new Misfit(`has both a column and a nested part named ${taken.key}`);
  return layout;
}

/** A list of one unnamed column answers as its values. */
export function isValueList({ shape, nests }: RowsView, columns: readonly Column[]): boolean {
  if (shape.kind === 'value' || shape.kind === 'values') return true;
  return shape.kind === 'list' && nests.length === 0 && columns.length === 1 && !columns[0]?.name;
}

/** The column that `value` and `values` show. In a nested part, its match columns do not count. */
export function valueColumn(columns: readonly Column[], matched: readonly number[] = []): number {
  const candidates = [...columns.keys()].filter(
    (at) => columns.length === 1 || !matched.includes(at),
  );
  const [only] = candidates;
  if (only !== undefined && candidates.length === 1) return only;
  throw new Misfit(`has ${candidates.length} columns, where its shape takes one`);
}
