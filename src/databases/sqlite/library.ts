// better-sqlite3 is an optional dependency, since installing it may need a compiler.
import { createRequire } from 'node:module';
import type SqliteDatabase from 'better-sqlite3';
import { messageOf, SettingsError } from '../../base/errors.js';

let library: typeof SqliteDatabase | undefined;

/** Throws a `SettingsError` if it is not installed, or was not built for this Node. */
export function sqliteLibrary(): typeof SqliteDatabase {
  if (library) return library;
  try {
    const Database = createRequire(import.meta.url)('better-sqlite3') as typeof SqliteDatabase;
    // Its native part is loaded with the first database.
    new Database(':memory:').close();
    return (library = Database);
  } catch (error) {
    const cause = messageOf(error)
      .split('\n', 1)[0]
      ?.replace(/\.? Tried:$|\.$/, '');
    throw new SettingsError(
      `SQLite needs the optional package better-sqlite3, which cannot be loaded: ${cause}. ` +
        'Run "npm install better-sqlite3@12", or "npm rebuild better-sqlite3" if it is there. ' +
        'That downloads a binary from GitHub, or else needs Python, make and a C++ compiler.',
    );
  }
}
