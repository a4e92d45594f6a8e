import { existsSync, readdirSync } from 'node:fs';
import { delimiter, join } from 'node:path';

const DEBIAN_POSTGRES = '/usr/lib/postgresql';

/** Where Debian and Ubuntu keep servers, off a user's PATH. The newest PostgreSQL comes first. */
function serverFolders() {
  const versions = existsSync(DEBIAN_POSTGRES) ? readdirSync(DEBIAN_POSTGRES) : [];
  return [
    '/usr/sbin',
    ...versions.sort((a, b) => b - a).map((version) => join(DEBIAN_POSTGRES, version, 'bin')),
  ];
}

/** The first of the named programs that is installed. */
export function programPath(...names) {
  const folders = [...(process.env.PATH ?? '').split(delimiter), ...serverFolders()];
  return names
    .flatMap((name) => folders.map((folder) => join(folder, name)))
    .find((path) => existsSync(path));
}

/** The reason to skip a test that needs one of these programs, or `false`. */
export const missing = (...names) =>
  !programPath(...names) && `NOT RUN: ${names[0]} is not installed`;
