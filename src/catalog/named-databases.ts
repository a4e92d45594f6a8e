// `@database`: which of the configured databases a file runs on.
import type { FileProblem } from '../base/errors.js';
import { databaseNamed, namedVariable } from '../base/settings.js';
import { didYouMean, typoDistance } from '../base/suggest.js';
import { SourceError } from '../sql/tokens.js';
import type { Written } from './annotations.js';
import type { ParsedQuery, Query } from './definitions.js';
import { withoutRemark } from './words.js';

const PLAIN_NAME = /^[\w-]+$/;

/** The configured database that the text after `@database` names, in quotes or without. */
function namedExactly(text: string, names: readonly string[]): string | undefined {
  const phrase = withoutRemark(text).replace(/^[=:]\s*/, '');
  const unquoted = phrase.replace(/^(["'`])(.*)\1$|^\[(.*)\]$/, '$2$3');
  return [text, phrase, unquoted]
    .map((name) => databaseNamed(name, names))
    .find((name) => name !== undefined);
}

/** The same, or else the longest name that the text starts with, as in `reports (read only)`. */
function namedAtStart(text: string, names: readonly string[]): string | undefined {
  const start = text.replace(/^[^\p{L}\p{N}_]+/u, '').slice(0, 200);
  const ends = [...start.matchAll(/[^\p{L}\p{N}_]|$/gu)].map(({ index }) => index).reverse();
  return (
    namedExactly(text, names) ??
    ends.map((end) => databaseNamed(start.slice(0, end), names)).find((name) => name !== undefined)
  );
}

/** The configured database that the text most likely means, even with a typo. */
function likelyMeant({ text, phrase }: Written, names: readonly string[]): string | undefined {
  const typed = phrase.replace(/^\W+|\W+$/g, '').toLowerCase();
  return (
    namedAtStart(text, names) ??
    names.find((name) => typed !== '' && typoDistance(name, typed) === 1)
  );
}

/**
 * What follows each `@database` in a file. Where its comments are depends on the database's
 * dialect, so this is only a guess, which reading the file in that dialect must confirm.
 */
export function databaseLinesIn(text: string): string[] {
  const lines = text.matchAll(/(?:--|\/\*|^)(?:[^\S\n]|[*-]){0,200}@database(?![\w-]):?(.*)/gim);
  return [...lines].map(([, rest = '']) => rest.replace(/\*\/.*/, '').trim());
}

/** The configured databases that a file seems to name, in the order of its lines. */
export function databasesNamedIn(text: string, names: readonly string[]): string[] {
  if (names.length === 0) return [];
  return [...new Set(databaseLinesIn(text).flatMap((rest) => namedAtStart(rest, names) ?? []))];
}

export function readDatabase(written: Written, { database, databases }: ParsedQuery): string {
  const { text, phrase } = written;
  if (database !== undefined && namedExactly(text, databases) === database) return database;
  const meant = likelyMeant(written, databases);
  const advice = meant === undefined ? '' : ` Did you mean ${meant}?`;
  throw new SourceError(
    PLAIN_NAME.test(phrase)
      ? `${namedVariable(phrase)} is not set.${advice}`
      : `Write "@database NAME".${advice}`,
  );
}

/** Whether to ignore this line would send to the main database a write that is meant for another. */
export function writesToWrongDatabase(written: Written, query: ParsedQuery): boolean {
  const isOnMain = query.database === undefined;
  return query.writes && isOnMain && likelyMeant(written, query.databases) !== undefined;
}

/**
 * Once any file uses a named database, an unknown name is an error. Until then it is only a
 * warning, because files had such comments before the annotation existed.
 */
export function unknownDatabases(queries: readonly Query[]): FileProblem[] {
  const known = queries.flatMap(({ database }) => database ?? []);
  if (known.length === 0) return [];
  return queries.flatMap(({ file, database, annotations }) => {
    const unknown = annotations.ignored.findLast(
      ({ name, cause, phrase }) =>
        name === 'database' && cause === 'unreadable' && PLAIN_NAME.test(phrase),
    );
    if (!unknown || database !== undefined) return [];
    const name = unknown.phrase.toLowerCase();
    const advice = didYouMean(name, known) || ` Set ${namedVariable(name)}.`;
    return [{ file, line: unknown.line, message: `There is no database ${name}.${advice}` }];
  });
}
