// Files were stored before these annotations meant anything, so one that cannot hold stays a description.
import type { Token } from '../sql/lexer.js';
import type { Filter, SelectRules } from '../sql/select/model.js';
import { SourceError } from '../sql/tokens.js';
import type { CommentLine } from './comments.js';
import type { Query, Report, Route } from './definitions.js';
import { readExport, readFilters, readKey, type Listing } from './list-annotations.js';
import { checkRoute, readRoute } from './routes.js';

const LATER = /^@(key|filter|export|route)(?![\w-]):?(.*)$/i;

/** The annotation that a line starts with, in lower case and with its `@`, if it is one of these. */
export function laterAnnotationOn({ text }: CommentLine): string | undefined {
  const name = LATER.exec(text)?.[1];
  return name && `@${name.toLowerCase()}`;
}

export interface Later extends Pick<Query, 'key' | 'filters' | 'maxExported' | 'routes'> {
  /** The lines that hold, and so are no description. */
  readonly taken: ReadonlySet<CommentLine>;
}

export interface Annotated extends Listing {
  readonly name: string;
  /** Those that callers supply. */
  readonly parameters: readonly string[];
}

/** `warn` hears of each line that does not hold. */
export function readLater(
  lines: readonly CommentLine[],
  query: Annotated,
  rules: SelectRules,
  warn: Report,
): Later {
  const taken = new Set<CommentLine>();
  const filters: Filter[] = [];
  const routes: Route[] = [];
  let key: readonly Token[] = [];
  let maxExported: number | undefined;
  for (const comment of lines) {
    const name = laterAnnotationOn(comment) ?? '';
    const rest = { ...comment, text: LATER.exec(comment.text)?.[2]?.trim() ?? '' };
    try {
      if (name === '@key' ? key.length > 0 : name === '@export' && maxExported)
        throw new SourceError(`A file takes one ${name} line.`);
      if (name === '@key') key = readKey(rest, query, rules);
      else if (name === '@filter') filters.push(...readFilters(rest, filters, query, rules));
      else if (name === '@export') maxExported = readExport(rest, query, rules);
      else {
        const route = readRoute(rest.text, rest.line);
        checkRoute(route, query);
        routes.push(route);
      }
      taken.add(comment);
    } catch (error) {
      if (!(error instanceof SourceError)) throw error;
      warn(`${name} is taken as description. ${error.message}`, comment.line);
    }
  }
  return { key, filters, maxExported, routes, taken };
}
