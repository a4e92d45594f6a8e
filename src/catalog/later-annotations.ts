// Files were stored before these annotations meant anything, so one that cannot hold stays a description.
import { namedVariable } from '../base/settings.js';
import type { SelectRules } from '../sql/select/model.js';
import { SourceError } from '../sql/tokens.js';
import { checkCaching, readCaching, readTags } from './caching.js';
import type { CommentLine } from './comments.js';
import type { Query, Report } from './definitions.js';
import { readExport, readFilters, readKey, type Listing } from './list-annotations.js';
import { checkRoute, readRoute } from './routes.js';
import { withoutRemark } from './words.js';

const LATER =
  /^@(key|filter|export|route|database|primary|cache|invalidates|tool)(?![\w-]):?(.*)$/i;

/** The annotation that a line starts with, in lower case and with its `@`, if it is one of these. */
export function laterAnnotationOn({ text }: CommentLine): string | undefined {
  const name = LATER.exec(text)?.[1];
  return name && `@${name.toLowerCase()}`;
}

type Settable<T> = { -readonly [Name in keyof T]: T[Name] };

export type Later = Settable<
  Pick<
    Query,
    | 'key'
    | 'filters'
    | 'maxExported'
    | 'routes'
    | 'database'
    | 'unknownDatabase'
    | 'primary'
    | 'cache'
    | 'invalidates'
    | 'toolAt'
  >
>;

export interface Annotated extends Listing {
  readonly name: string;
  /** Those that callers supply. */
  readonly parameters: readonly string[];
  /** The named database that its SQL was read for. */
  readonly database?: string;
}

/** The name that a file's `@database` seems to give. Only then can its SQL be read, and that be made sure of. */
export function databaseNamedIn(text: string): string | undefined {
  return /(?:--|\/\*|^)[ \t*-]*@database:?[ \t]+(\w+)/im.exec(text)?.[1]?.toLowerCase();
}

function readOne(
  name: string,
  rest: CommentLine,
  later: Later,
  query: Annotated,
  rules: SelectRules,
): void {
  const { text, line } = rest;
  switch (name) {
    case '@key':
      later.key = readKey(rest, query, rules);
      return;
    case '@filter':
      later.filters = [...later.filters, ...readFilters(rest, later.filters, query, rules)];
      return;
    case '@export':
      later.maxExported = readExport(rest, query, rules);
      return;
    case '@route': {
      const route = readRoute(text, line);
      checkRoute(route, query);
      later.routes = [...later.routes, route];
      return;
    }
    case '@database': {
      const given = withoutRemark(text).toLowerCase();
      if (given === query.database) return void (later.database = given);
      if (!/^[\w-]+$/.test(given)) throw new SourceError('Write "@database NAME".');
      later.unknownDatabase = { name: given, line };
      throw new SourceError(`${namedVariable(given)} is not set.`);
    }
    case '@primary':
    case '@tool':
      if (withoutRemark(text)) throw new SourceError('It takes nothing after it.');
      if (name === '@primary') later.primary = true;
      else later.toolAt = line;
      return;
    case '@cache':
      checkCaching('cache', query.writes);
      later.cache = readCaching(text);
      return;
    case '@invalidates':
      checkCaching('invalidates', query.writes);
      later.invalidates = [...later.invalidates, ...readTags(text)];
  }
}

/** `taken` are the lines that hold, and so are no description. `warn` hears of the others. */
export function readLater(
  lines: readonly CommentLine[],
  query: Annotated,
  rules: SelectRules,
  warn: Report,
): { later: Later; taken: readonly CommentLine[] } {
  const later: Later = { key: [], filters: [], routes: [], primary: false, invalidates: [] };
  const taken: CommentLine[] = [];
  for (const comment of lines) {
    const name = laterAnnotationOn(comment) ?? '';
    try {
      if (
        !/^@(filter|route|invalidates)$/.test(name) &&
        taken.map(laterAnnotationOn).includes(name)
      )
        throw new SourceError(`A file takes one ${name} line.`);
      const text = LATER.exec(comment.text)?.[2]?.trim() ?? '';
      readOne(name, { ...comment, text }, later, query, rules);
      taken.push(comment);
    } catch (error) {
      if (!(error instanceof SourceError)) throw error;
      warn(`${name} is taken as description. ${error.message}`, comment.line);
    }
  }
  return { later, taken };
}
