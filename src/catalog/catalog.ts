import { statSync } from 'node:fs';
import type { Dialect } from '../databases/database.js';
import { SettingsError, type FileProblem } from '../errors.js';
import { readComposition } from './composition-file.js';
import type { Definition, Report } from './definitions.js';
import { readSources } from './files.js';
import { Projections } from './projections.js';
import { readQuery } from './query-file.js';
import { pastedFault } from './yaml.js';

export interface Catalog {
  /** By name, in order. A file that could not be read stands here as `undefined`. */
  readonly definitions: ReadonlyMap<string, Definition | undefined>;
  /** Names that only other databases have a file for. */
  readonly elsewhere: ReadonlySet<string>;
  readonly problems: readonly FileProblem[];
}

/** Reads every file in the folder, and collects every fault rather than stopping at the first. */
export function readCatalog(
  folder: string,
  dialect: Dialect,
  projections = new Projections(folder),
): Catalog {
  if (!statSync(folder, { throwIfNoEntry: false })?.isDirectory()) {
    throw new SettingsError(
      `There is no queries folder at ${folder}. Set QUERIES_DIR or --queries.`,
    );
  }
  const sources = readSources(folder, dialect.name);
  const problems = [...sources.problems];
  const definitions = new Map<string, Definition | undefined>();
  for (const source of sources.files) {
    const before = problems.length;
    const report: Report = (message, line) =>
      void problems.push({ file: source.file, line, message });
    const definition =
      source.kind === 'sql'
        ? readQuery(source, dialect, report)
        : readComposition(source, projections, report);
    const cause = source.kind !== 'sql' && problems.length > before && pastedFault(source.text);
    if (cause) problems.splice(before, Infinity, { file: source.file, ...cause });
    definitions.set(source.name, problems.length === before ? definition : undefined);
  }
  return { definitions, elsewhere: sources.elsewhere, problems };
}
