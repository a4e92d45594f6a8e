// `@key`. Files were stored before it meant anything, so one that cannot hold stays a description.
import { branches, isOpaque, returnsRows } from '../sql/effects.js';
import { ResultColumns } from '../sql/select/columns.js';
import type { SelectRules } from '../sql/select/model.js';
import { ordered } from '../sql/select/order.js';
import { parseSelect } from '../sql/select/parse.js';
import type { Statement } from '../sql/statements.js';
import { SourceError, unquote } from '../sql/tokens.js';
import { didYouMean } from '../text/suggest.js';
import { readColumnList } from './annotations.js';
import type { CommentLine } from './comments.js';
import type { Report } from './definitions.js';

const KEY = /^@key(?![\w-]):?(.*)$/i;

export const isKeyLine = ({ text }: CommentLine): boolean => KEY.test(text);

function checkKey(
  key: readonly string[],
  statements: readonly Statement[],
  rules: SelectRules,
): void {
  const selects = statements.filter((statement) => returnsRows(statement, rules.syntax));
  const isEither = selects.length > 1 && statements.some(branches) && !statements.some(isOpaque);
  if (selects.length !== 1 && !isEither)
    throw new SourceError('A key is for the rows of one select.');
  for (const statement of selects) {
    const select = parseSelect(statement, rules.syntax, 'An order');
    const columns = new ResultColumns(select, rules);
    const missing = columns.isComplete ? key.find((name) => !columns.named(name)) : undefined;
    if (missing !== undefined) {
      const advice = didYouMean(
        missing,
        columns.all.map((column) => column.key),
      );
      throw new SourceError(`The query does not select ${missing}.${advice}`);
    }
    ordered(select, { sort: [], key, breaksTies: false }, rules);
  }
}

/** The first of these lines that gives a key. `warn` hears of the others. */
export function readKey(
  lines: readonly CommentLine[],
  query: { readonly statements: readonly Statement[]; readonly resultSets: number },
  rules: SelectRules,
  warn: Report,
): { columns: readonly string[]; comment?: CommentLine } {
  let key: ReturnType<typeof readKey> = { columns: [] };
  for (const comment of lines) {
    try {
      if (key.comment) throw new SourceError('A file takes one @key line.');
      if (query.resultSets !== 1) throw new SourceError('A key is for a query with one result.');
      const text = KEY.exec(comment.text)?.[1] ?? '';
      const columns = readColumnList('key', { ...comment, text }, rules.syntax).map(unquote);
      checkKey(columns, query.statements, rules);
      key = { columns, comment };
    } catch (error) {
      if (!(error instanceof SourceError)) throw error;
      warn(`@key is taken as description. ${error.message}`, comment.line);
    }
  }
  return key;
}
