import { statSync } from 'node:fs';
import { SettingsError, type FileProblem } from '../base/errors.js';
import { namedVariable } from '../base/settings.js';
import { didYouMean } from '../base/suggest.js';
import type { Dialect } from '../databases/contract.js';
import { readComposition } from './composition-file.js';
import type { Definition, Query, Report } from './definitions.js';
import { readSources, type SourceFile } from './files.js';
import { databaseNamedIn } from './later-annotations.js';
import { Projections } from './projections.js';
import { readQuery } from './query-file.js';
import { pastedFault } from './yaml.js';

export interface Catalog {
  /** By name, in order. A file that could not be read stands here as `undefined`. */
  readonly definitions: ReadonlyMap<string, Definition | undefined>;
  /** Names that only other databases have a file for. */
  readonly elsewhere: ReadonlySet<string>;
  readonly problems: readonly FileProblem[];
  /** The files' texts. */
  readonly sources: readonly SourceFile[];
}

export interface Dialects {
  readonly main: Dialect;
  readonly hasNamed: boolean;
  /** `undefined` if no database has this name. */
  named(name: string): Dialect | undefined;
}

function readOnItsDatabase(
  source: SourceFile,
  dialects: Dialects,
  report: Report,
): Query | undefined {
  const name = dialects.hasNamed ? databaseNamedIn(source.text) : undefined;
  const dialect = name && dialects.named(name);
  const holds = dialect && readQuery(source, dialect, () => undefined, name)?.database;
  return holds
    ? readQuery(source, dialect, report, name)
    : readQuery(source, dialects.main, report);
}

/** With no named database in use, `@database` is what it was before it meant anything: a description. */
function unknownDatabases(definitions: Catalog['definitions']): FileProblem[] {
  const queries = [...definitions.values()].filter((each) => each?.kind === 'query');
  const known = queries.flatMap(({ database }) => database ?? []);
  return queries.flatMap(({ file, unknownDatabase: unknown }) =>
    unknown && known.length > 0
      ? [
          {
            file,
            line: unknown.line,
            message: `There is no database ${unknown.name}.${didYouMean(unknown.name, known) || ` Set ${namedVariable(unknown.name)}.`}`,
          },
        ]
      : [],
  );
}

/** Reads every file in the folder, and collects every fault rather than stopping at the first. */
export function readCatalog(
  folder: string,
  dialects: Dialects,
  projections = new Projections(folder),
): Catalog {
  if (!statSync(folder, { throwIfNoEntry: false })?.isDirectory()) {
    throw new SettingsError(
      `There is no queries folder at ${folder}. Set QUERIES_DIR or --queries.`,
    );
  }
  const sources = readSources(folder, (text) => {
    const name = dialects.hasNamed && databaseNamedIn(text());
    return ((name && dialects.named(name)) || dialects.main).name;
  });
  const problems = [...sources.problems];
  const definitions = new Map<string, Definition | undefined>();
  for (const source of sources.files) {
    const before = problems.length;
    const report: Report = (message, line) =>
      void problems.push({ file: source.file, line, message });
    const definition =
      source.kind === 'sql'
        ? readOnItsDatabase(source, dialects, report)
        : readComposition(source, projections, report);
    const cause = source.kind !== 'sql' && problems.length > before && pastedFault(source.text);
    if (cause) problems.splice(before, Infinity, { file: source.file, ...cause });
    definitions.set(source.name, problems.length === before ? definition : undefined);
  }
  problems.push(...unknownDatabases(definitions));
  return { definitions, elsewhere: sources.elsewhere, problems, sources: sources.files };
}
