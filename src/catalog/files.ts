import { readdirSync, readFileSync, realpathSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { messageOf, type FileProblem } from '../base/errors.js';
import { SourceError } from '../sql/tokens.js';
import { decodeText } from './decode.js';
import { isPrivate, type Warning } from './definitions.js';
import { databaseLinesIn } from './named-databases.js';

export interface SourceFile {
  readonly name: string;
  readonly file: string;
  readonly kind: 'sql' | 'yaml';
  readonly text: string;
}

export interface Sources {
  readonly files: readonly SourceFile[];
  /** Names that only other databases have a file for. */
  readonly elsewhere: ReadonlySet<string>;
  readonly problems: readonly FileProblem[];
  /** About files that seem meant to be served and are not. */
  readonly warnings: readonly Warning[];
}

const MAX_FILE_BYTES = 1024 * 1024;
const FILE_NAME = /^(.+?)(?:\.(mssql|postgres|sqlite))?\.(sql|ya?ml)$/i;
/** Endings that Notepad, other tools and typing give to what is meant as a query or composition. */
const MISNAMED = [
  ['sql', /^(.+?)(\.mssql|\.postgres|\.sqlite)?\.(sql\.txt|sql\s+|(p|pg|t|ms)sql|slq|sq|sqll)$/i],
  ['yaml', /^(.+?)(\.mssql|\.postgres|\.sqlite)?\.(ya?ml\.txt|ya?ml\s+|ymal|yalm|yam)$/i],
] as const;

function* walk(root: string, folder: string, above: readonly string[]): Generator<string> {
  const real = realpathSync(join(root, folder));
  if (above.includes(real)) return;
  const entries = readdirSync(real, { withFileTypes: true });
  for (const entry of entries.sort((a, b) => (a.name < b.name ? -1 : 1))) {
    if (entry.name.startsWith('.')) continue;
    const path = folder ? `${folder}/${entry.name}` : entry.name;
    const target = entry.isSymbolicLink()
      ? statSync(join(root, path), { throwIfNoEntry: false })
      : entry;
    if (target?.isDirectory()) yield* walk(root, path, [...above, real]);
    else yield path;
  }
}

function read(path: string): string {
  const stats = statSync(path);
  if (!stats.isFile()) throw new Error('it is not a regular file');
  if (stats.size > MAX_FILE_BYTES) throw new Error('it is larger than 1 MiB');
  const text = decodeText(readFileSync(path));
  if (text.includes('\0')) throw new Error('it is not text. Save it as UTF-8');
  return text;
}

function textOrNothing(path: string): string {
  try {
    return read(path);
  } catch {
    return '';
  }
}

/**
 * Reads the files that apply, in the order of their names. A kind is `mssql`, `postgres` or
 * `sqlite`. `kindNamedIn` gives that of the database that a file's `@database` names, if any.
 */
export function readSources(
  root: string,
  mainKind: string,
  kindNamedIn: (text: string) => string | undefined,
): Sources {
  const problems: FileProblem[] = [];
  const elsewhere = new Set<string>();
  const chosen = new Map<string, Omit<SourceFile, 'text'> & { specific: boolean }>();
  const passedOver: { name: string; file: string; reason: string }[] = [];

  for (const file of walk(root, '', [])) {
    const [, stem, only, extension = ''] = FILE_NAME.exec(file) ?? [];
    if (stem === undefined) {
      for (const [ending, pattern] of MISNAMED) {
        const [, name, suffix = ''] = pattern.exec(file) ?? [];
        if (name)
          passedOver.push({ name, file, reason: `Rename it to ${name}${suffix}.${ending}.` });
      }
      continue;
    }
    const name = stem.normalize('NFC');
    const text = only ? textOrNothing(join(root, file)) : '';
    const namedKind = kindNamedIn(text);
    if (only && only.toLowerCase() !== (namedKind ?? mainKind)) {
      elsewhere.add(name);
      if (namedKind === undefined && databaseLinesIn(text).length > 0) {
        const reason = `Its @database names no database that is set, and the main one is not ${only}.`;
        passedOver.push({ name, file, reason });
      }
      continue;
    }
    // Names that differ only in case would be one file on Windows and macOS.
    const rival = chosen.get(name.toLowerCase());
    const specific = only !== undefined;
    if (rival?.specific === specific) {
      problems.push({
        file,
        line: 1,
        message: `It has the same name as ${rival.file}. Rename one.`,
      });
    } else if (!rival?.specific) {
      const kind = extension.toLowerCase() === 'sql' ? 'sql' : 'yaml';
      chosen.set(name.toLowerCase(), { name, file, kind, specific });
    }
  }

  const files = [...chosen.values()].flatMap(({ name, file, kind }) => {
    try {
      return [{ name, file, kind, text: read(join(root, file)) }];
    } catch (error) {
      const line = (error instanceof SourceError && error.line) || 1;
      problems.push({ file, line, message: `It cannot be read: ${messageOf(error)}.` });
      return [];
    }
  });
  // Beside a file that is served under that name, it is a copy or a variant.
  const warnings = passedOver
    .filter(({ name }) => !isPrivate(name) && !chosen.has(name.normalize('NFC').toLowerCase()))
    .map(({ file, reason }): Warning => {
      return { file, line: 1, message: `This file is not served. ${reason}`, kind: 'not-served' };
    });
  files.sort((a, b) => (a.name < b.name ? -1 : 1));
  return { files, elsewhere, problems, warnings };
}
