// Splits tokens into statements, and makes new statements out of rewritten text.
import { OpenStatement } from './boundaries.js';
import { tokenize, type Syntax, type Token } from './lexer.js';
import { isCode, keywords, textOf, TokenReader } from './tokens.js';

export interface Statement {
  /** From the space and comments before the statement to its last token. */
  readonly tokens: readonly Token[];
  /** The tokens without spaces and comments. It is never empty. */
  readonly code: readonly Token[];
  /** The semicolon with the space before it, or nothing where the author wrote none. */
  readonly terminator: string;
  /** The keyword that says what it does, looking past any `with` clause. */
  readonly verb: string;
  /**
   * Set on a select that the gateway has rewritten; `source` is the author's. A paged select
   * becomes two statements: its `page`, and then its `total`.
   */
  readonly derived?: { readonly role: 'rows' | 'page' | 'total'; readonly source: Statement };
}

const DATA_VERBS = keywords('select insert update delete merge replace values table');

export function toStatement(tokens: readonly Token[], terminator: string): Statement {
  const code = tokens.filter(isCode);
  const first = code.find((token) => token.key !== '(')?.key ?? '';
  if (first !== 'with') return { tokens, code, terminator, verb: first };
  const main = code.find(
    (token, at) => token.depth === 0 && DATA_VERBS.has(token.key) && code[at - 1]?.key !== 'with',
  );
  return { tokens, code, terminator, verb: main?.key ?? 'select' };
}

/** Makes a statement of generated SQL. It keeps the line number of `source`, for error messages. */
export function inPlaceOf(source: Statement, sql: string, syntax: Syntax): Statement {
  return toStatement(tokenize(sql, syntax, source.tokens[0]?.line), ';');
}

/** Replaces the text of some tokens. A variable that is replaced no longer counts as a variable. */
export function respelled(
  statement: Statement,
  texts: ReadonlyMap<Token | undefined, string>,
): Statement {
  const tokens = statement.tokens.map((token): Token => {
    const text = texts.get(token);
    if (text === undefined) return token;
    return token.kind === 'variable'
      ? { ...token, kind: 'symbol', key: '', text }
      : { ...token, text };
  });
  return { ...statement, tokens, code: tokens.filter(isCode) };
}

export function lineOf({ code }: Statement): number {
  return code[0]?.line ?? 1;
}

/** Splits a body into statements. Space and comments after the last one are dropped. */
export function splitStatements(tokens: readonly Token[], syntax: Syntax): Statement[] {
  const ahead = new TokenReader(tokens.filter(isCode), -1);
  const statements: Statement[] = [];
  let current = new OpenStatement(syntax.procedural);
  let gap: Token[] = [];
  const finish = (terminator: string): void => {
    statements.push(toStatement(current.tokens, terminator));
    current = new OpenStatement(syntax.procedural);
  };

  for (const token of tokens) {
    if (!isCode(token)) {
      gap.push(token);
      continue;
    }
    ahead.at++;
    if (token.key === ';' && token.depth === 0 && current.endsAtSemicolon()) {
      if (current.code.length === 0) continue;
      finish(`${textOf(gap)};`);
    } else {
      if (current.endsBefore(ahead)) finish('');
      for (const skipped of gap) current.tokens.push(skipped);
      current.add(token);
    }
    gap = [];
  }
  if (current.code.length > 0) finish('');
  return statements;
}
