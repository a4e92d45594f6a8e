import { tokenize, type Syntax, type Token } from '../sql/lexer.js';
import { isCode, isIdentifier, SourceError, splitAtCommas } from '../sql/tokens.js';
import type { Options } from '../values/parameters/options.js';
import { JSON_TYPES, type ColumnOverride } from '../values/results/view.js';
import type { Annotation, CommentLine } from './comments.js';
import type { Report, Result } from './definitions.js';
import { readParam } from './param-annotation.js';
import { attempt, bareName, readDuration, readRoles, readShape, withoutRemark } from './words.js';

/** What a file's annotations say. */
export interface Header {
  readonly results: (Result & { readonly line: number })[];
  readonly params: { readonly name: string; readonly options: Options; readonly line: number }[];
  readonly columns: ColumnOverride[];
  readonly sortable: Token[];
  writes?: boolean;
  timeoutMs?: number;
  roles?: string[];
  /** The line of `@public`. */
  publicAt?: number;
}

function readColumn(text: string): ColumnOverride {
  const [, name, written = ''] = /^(.+)\s(\S+)$/.exec(text) ?? [];
  const type = [...JSON_TYPES, 'flat' as const].find((known) => known === written.toLowerCase());
  if (name && type) return { name: bareName(name), type };
  throw new SourceError(
    `Write "@column NAME TYPE", where TYPE is one of ${JSON_TYPES.join(', ')}, or flat.`,
  );
}

export function readColumnList(name: string, { text, line }: CommentLine, syntax: Syntax): Token[] {
  return splitAtCommas(tokenize(text, syntax, line).filter(isCode), 0).map(([column, extra]) => {
    if (isIdentifier(column) && !extra) return column;
    throw new SourceError(
      `Write "@${name} COLUMN, COLUMN". Quote a name that has a space or a dot.`,
    );
  });
}

function apply(header: Header, annotation: Annotation, syntax: Syntax): void {
  const { name, text, line } = annotation;
  const once = (earlier: unknown, what: string = `@${name}`): void => {
    if (earlier !== undefined) throw new SourceError(`A file takes one ${what} line.`);
  };
  if (/^(readonly|writes|public)$/.test(name) && !/^(--.*)?$/.test(text)) {
    throw new SourceError(`@${name} takes nothing after it.`);
  }
  const phrase = withoutRemark(text);
  switch (name) {
    case 'returns': {
      const [, shape = phrase, as] = /^(.+?)\sas\s(.+)$/i.exec(phrase) ?? [];
      header.results.push({ shape: readShape(shape), name: as && bareName(as), line });
      return;
    }
    case 'param':
      header.params.push({ ...readParam(text, syntax), line });
      return;
    case 'column':
      header.columns.push(readColumn(phrase));
      return;
    case 'sort':
      header.sortable.push(...readColumnList(name, annotation, syntax));
      return;
    case 'readonly':
    case 'writes':
      once(header.writes, '@readonly or @writes');
      header.writes = name === 'writes';
      return;
    case 'timeout':
      once(header.timeoutMs);
      header.timeoutMs = readDuration(phrase);
      return;
    case 'role':
      once(header.roles);
      header.roles = readRoles(phrase);
      return;
    case 'public':
      header.publicAt = line;
      return;
    case 'query':
      throw new SourceError('The marker is "-- @query", alone on its line.');
  }
}

export function readAnnotations(
  annotations: readonly Annotation[],
  syntax: Syntax,
  report: Report,
): Header {
  const header: Header = { results: [], params: [], columns: [], sortable: [] };
  for (const annotation of annotations) {
    attempt(report, annotation.line, () => apply(header, annotation, syntax));
  }
  const guarded = header.roles || header.params.some(({ options }) => options.claim !== undefined);
  if (header.publicAt !== undefined && guarded) {
    report('@public contradicts a role or a claim, which needs a token.', header.publicAt);
  }
  return header;
}
