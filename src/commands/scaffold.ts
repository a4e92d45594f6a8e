import { mkdirSync, readdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { SettingsError } from '../base/errors.js';
import { uniqueNames, wordsOf } from '../base/names.js';
import { didYouMean } from '../base/suggest.js';
import type { Dialect } from '../databases/contract.js';
import type { Table, TableName } from '../databases/table.js';
import { readSettings, withGateway, type Flags } from './context.js';
import { scaffoldFiles } from './scaffold-files.js';

const unquoted = (name: string): string => name.replace(/\[([^\]]*)\]|"([^"]*)"/g, '$1$2');

/** Takes `Order Details`, `[Order Details]` and `dbo."Order Details"`, in any letter case. */
function findTable(given: string, tables: readonly TableName[]): string {
  const bare = unquoted(given);
  const spellings = ({ name, schema }: TableName): string[] => [name, `${schema}.${name}`];
  for (const wanted of [given, bare, bare.replace(/^(dbo|public|main)\./i, '')]) {
    const found =
      tables.find((table) => spellings(table).includes(wanted)) ??
      tables.find((table) =>
        spellings(table).some((name) => name.toLowerCase() === wanted.toLowerCase()),
      );
    if (found) return found.name;
  }
  const advice = didYouMean(
    bare,
    tables.map(({ name }) => name),
  );
  throw new SettingsError(`There is no table ${given}.${advice}`);
}

function tablesIn(given: string, tables: readonly TableName[]): string[] {
  const schemas = [...new Set(tables.map(({ schema }) => schema))];
  const bare = unquoted(given);
  const found =
    schemas.find((name) => name === bare) ??
    schemas.find((name) => name.toLowerCase() === bare.toLowerCase());
  if (found !== undefined)
    return tables.filter(({ schema }) => schema === found).map(({ name }) => name);
  const advice = schemas.length > 0 ? ` These have some: ${schemas.join(', ')}.` : '';
  throw new SettingsError(`There is no table in a schema ${given}.${advice}`);
}

/** Two tables whose names have the same words get a folder each, and the same one in every call. */
function folderNames(tables: readonly TableName[]): Map<string, string> {
  const unique = uniqueNames();
  return new Map(tables.map(({ name }) => [name, unique(wordsOf(name).join('-') || 'table')]));
}

function writeFiles(table: Table, folder: string, dialect: Dialect, on?: string): void {
  mkdirSync(folder, { recursive: true });
  const present = readdirSync(folder);
  const files = scaffoldFiles(table, dialect);
  for (const [query, text] of files) {
    const rival = present.find(
      (file) => file.toLowerCase().startsWith(`${query}.`) && /\.(sql|ya?ml)$/i.test(file),
    );
    const own = on ? text.replace('\n', `\n-- @database ${on}\n`) : text;
    if (!rival) writeFileSync(join(folder, `${query}.sql`), own, { flag: 'wx' });
    console.log(
      rival
        ? `Kept  ${join(folder, rival)}, which exists.`
        : `Wrote ${join(folder, `${query}.sql`)}`,
    );
  }
  if (!files.has('get'))
    console.log(`${table.name} has no primary key, so there is no get, update or delete.`);
}

export function scaffold(given: readonly string[], flags: Flags): Promise<void> {
  const { schema, out } = flags;
  if (given.length === 0 && schema === undefined) {
    throw new SettingsError('Name the tables to scaffold, or a whole schema with --schema.');
  }
  const settings = readSettings(flags);
  return withGateway(settings, { demo: flags.demo, load: false }, async ({ fleet }) => {
    const on = flags.on?.toLowerCase();
    const database = fleet.primary(on);
    const tables = await database.tables();
    // All names are checked before any file is written.
    const names = new Set([
      ...given.map((name) => findTable(name, tables)),
      ...(schema === undefined ? [] : tablesIn(schema, tables)),
    ]);
    // The demo's own folder is part of the package.
    const root = out ?? (flags.demo ? (flags.queries ?? 'queries') : settings.queries);
    const isOwnFolder = out !== undefined && given.length === 1 && schema === undefined;
    const folders = folderNames(tables);
    for (const name of names) {
      const folder = isOwnFolder ? root : join(root, folders.get(name) ?? '');
      writeFiles(await database.table(name), folder, database.dialect, on);
    }
    console.log(
      'Give each "declare" a sample value, so that validate runs the query on real rows.',
    );
  });
}
