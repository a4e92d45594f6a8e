import { createHash } from 'node:crypto';
import { readFileSync } from 'node:fs';
import type { Settings } from '../../base/settings.js';
import type { Catalog } from '../../catalog/catalog.js';

/** Equal on two replicas only if the same request gets the same reply from both. */
export function fingerprint(
  { sources }: Catalog,
  modules: Iterable<string>,
  settings: Settings,
): string {
  const { database, databases, sessionContext, columnCase } = settings;
  const named = Object.entries(databases).sort();
  const digest = createHash('sha256').update(
    JSON.stringify([sources, database, named, sessionContext, columnCase]),
  );
  for (const file of modules) digest.update(readFileSync(file));
  return digest.digest('base64url');
}
