import type { Query } from '../catalog/definitions.js';
import type { SourceFile } from '../catalog/files.js';
import { readQuery } from '../catalog/query-file.js';
import { SourceError } from '../sql/tokens.js';
import { Plan, type Surroundings } from './plan.js';
import { queryUnit } from './query-unit.js';

/** The plan of a query that stands in no folder. `database` is a named one. Throws a `SourceError`. */
export function planFromText(
  source: Omit<SourceFile, 'kind'>,
  surroundings: Surroundings,
  database?: string,
): Plan {
  const { dialect } = surroundings.databaseOf(database);
  const read = readQuery({ ...source, kind: 'sql' }, dialect, (message) => {
    throw new SourceError(message);
  });
  const query = { ...(read as Query), database };
  return new Plan(query, queryUnit(query), surroundings);
}
