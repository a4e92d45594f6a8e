import { readdirSync, readFileSync, realpathSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { messageOf, type FileProblem } from '../base/errors.js';
import { SourceError } from '../sql/tokens.js';
import { decodeText } from './decode.js';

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
}

const MAX_FILE_BYTES = 1024 * 1024;
const FILE_NAME = /^(.+?)(?:\.(mssql|postgres|sqlite))?\.(sql|ya?ml)$/i;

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

/** Reads the files that apply, in the order of their names. `kindFor` gives the kind of database that a file's text is run on. */
export function readSources(root: string, kindFor: (text: () => string) => string): Sources {
  const problems: FileProblem[] = [];
  const elsewhere = new Set<string>();
  const chosen = new Map<string, Omit<SourceFile, 'text'> & { specific: boolean }>();

  for (const file of walk(root, '', [])) {
    const [, stem, only, extension = ''] = FILE_NAME.exec(file) ?? [];
    if (stem === undefined) continue;
    const name = stem.normalize('NFC');
    if (only && only.toLowerCase() !== kindFor(() => textOrNothing(join(root, file)))) {
      elsewhere.add(name);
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
  return { files: files.sort((a, b) => (a.name < b.name ? -1 : 1)), elsewhere, problems };
}
