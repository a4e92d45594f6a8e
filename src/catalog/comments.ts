import { typoDistance } from '../base/suggest.js';
import type { Token } from '../sql/lexer.js';
import type { Report } from './definitions.js';

const ANNOTATIONS = [
  'returns',
  'param',
  'column',
  'sort',
  'readonly',
  'writes',
  'timeout',
  'role',
  'public',
  'query',
] as const;

export type AnnotationName = (typeof ANNOTATIONS)[number];

const MISTAKEN = new Map<string, AnnotationName>([
  ['parameter', 'param'],
  ['parameters', 'param'],
  ['sortable', 'sort'],
]);

export interface CommentLine {
  readonly line: number;
  readonly text: string;
}

export interface Annotation extends CommentLine {
  readonly name: AnnotationName;
}

/** Dapper.Compose reads only the start of its marker's line, so anything may follow that one. */
export function isMarker({ kind, text }: Token): boolean {
  return kind === 'comment' && /^--\s*(@query\s*$|dapper\.compose\.query)/i.test(text);
}

/** The lines of a comment, without its delimiters and the stars or dashes that decorate them. */
export function linesOf({ text, line }: Token): CommentLine[] {
  const content = text.startsWith('--') ? text : text.slice(2, -2);
  return content.split('\n').map((raw, at) => ({
    line: line + at,
    text: raw.replace(/^[\s*]*(-{2,}\s*)*/, '').trimEnd(),
  }));
}

/**
 * The annotation on a comment line; `undefined` if the line is prose.
 * `variables` are the file's own `@names`, which comments may speak of freely.
 */
export function annotationOn(
  comment: CommentLine,
  variables: ReadonlySet<string>,
  report: Report,
): Annotation | undefined {
  const [, word = '', rest = ''] = /^@([\w-]+):?(.*)$/.exec(comment.text) ?? [];
  const key = word.toLowerCase();
  const name = ANNOTATIONS.find((known) => known === key);
  const buried = /[^\w@](@roles?|@public)\b/i.exec(comment.text)?.[1];
  if (buried && !variables.has(buried.toLowerCase())) {
    report(`${buried} counts only at the start of a comment line. Give it its own.`, comment.line);
  }
  const isVariable = variables.has(`@${key}`);
  // Code that was commented out, such as `@sort = 'name'`.
  if (isVariable && /^\s*[=,]/.test(rest)) return undefined;
  if (name) return { name, line: comment.line, text: rest.trim() };

  const near = MISTAKEN.get(key) ?? ANNOTATIONS.find((known) => typoDistance(known, key) === 1);
  if (near && (!isVariable || key === 'roles')) {
    report(`@${word} is not an annotation. Did you mean @${near}?`, comment.line);
  }
  return undefined;
}
