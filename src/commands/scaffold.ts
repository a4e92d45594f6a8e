import { mkdirSync, readdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { SettingsError } from '../errors.js';
import { wordsOf } from '../text/names.js';
import { didYouMean } from '../text/suggest.js';
import { readSettings, withGateway, type Flags } from './context.js';
import { scaffoldFiles } from './scaffold-files.js';

/** Takes `Order Details`, `[Order Details]` and `dbo."Order Details"`, in any letter case. */
function findTable(given: string, tables: readonly string[]): string {
  const bare = given.replace(/\[([^\]]*)\]|"([^"]*)"/g, '$1$2');
  for (const name of [given, bare, bare.replace(/^(dbo|public|main)\./i, '')]) {
    const found =
      tables.find((table) => table === name) ??
      tables.find((table) => table.toLowerCase() === name.toLowerCase());
    if (found !== undefined) return found;
  }
  throw new SettingsError(`There is no table ${given}.${didYouMean(bare, tables)}`);
}

export function scaffold(name: string, flags: Flags): Promise<void> {
  const settings = readSettings(flags);
  return withGateway(settings, { demo: flags.demo, load: false }, async ({ database }) => {
    const table = await database.table(findTable(name, await database.tables()));
    // The demo's own folder is part of the package.
    const root = flags.demo ? (flags.queries ?? 'queries') : settings.queries;
    const folder = flags.out ?? join(root, wordsOf(table.name).join('-') || 'table');
    mkdirSync(folder, { recursive: true });
    const present = readdirSync(folder);
    const files = scaffoldFiles(table, database.dialect);
    for (const [query, text] of files) {
      const rival = present.find(
        (file) => file.toLowerCase().startsWith(`${query}.`) && /\.(sql|ya?ml)$/i.test(file),
      );
      if (!rival) writeFileSync(join(folder, `${query}.sql`), text, { flag: 'wx' });
      console.log(
        rival
          ? `Kept  ${join(folder, rival)}, which exists.`
          : `Wrote ${join(folder, `${query}.sql`)}`,
      );
    }
    if (!files.has('get'))
      console.log(`${table.name} has no primary key, so there is no get, update or delete.`);
    console.log(
      'Give each "declare" a sample value, so that validate runs the query on real rows.',
    );
  });
}
