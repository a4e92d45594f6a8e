// Splits SQL text into tokens. It knows each database's strings, names, comments and variables, and
// no grammar.

/** The lexical rules on which the databases differ. */
export interface Syntax {
  /** `[Order Details]` is a name. Elsewhere brackets are array subscripts. */
  readonly bracketNames: boolean;
  readonly backtickNames: boolean;
  /** `$tag$...$tag$` and `E'\''` are strings. */
  readonly extendedStrings: boolean;
  /** `@>`, `<@`, `@@` and `@?` are operators. */
  readonly atOperators: boolean;
  /** A comment whose nesting does not balance ends at its first terminator. */
  readonly flatComments: boolean;
  /** `:name` and `$name` are parameters too. */
  readonly otherSigils: boolean;
  /** A body is a procedural script: variables, `if`, `begin ... end`, optional semicolons. */
  readonly procedural: boolean;
  /** `#` and `$` may stand in a name, as in `#orders` and `@a#1`. */
  readonly hashNames: boolean;
  /** `GO` on a line of its own divides a file into batches. */
  readonly goSeparator: boolean;
  /** A select limits its rows with `top`, and `limit` is an ordinary name. */
  readonly topClause: boolean;
  /** `select total = a + b` names a column. */
  readonly equalsAlias: boolean;
  /** A change returns its rows with `output`, where other databases have `returning`. */
  readonly outputClause: boolean;
  /** `+` joins two texts, as well as adding two numbers. */
  readonly plusJoinsText: boolean;
  /** `begin transaction` may stand inside a transaction, so it need not become a savepoint. */
  readonly nestedTransactions: boolean;
}

/** Standard SQL has none of these features. Each dialect turns on the ones that it has. */
export const STANDARD_SYNTAX: Syntax = {
  bracketNames: false,
  backtickNames: false,
  extendedStrings: false,
  atOperators: false,
  flatComments: false,
  otherSigils: false,
  procedural: false,
  hashNames: false,
  goSeparator: false,
  topClause: false,
  equalsAlias: false,
  outputClause: false,
  plusJoinsText: false,
  nestedTransactions: false,
};

export type TokenKind =
  'space' | 'comment' | 'word' | 'name' | 'variable' | 'string' | 'number' | 'symbol' | 'unclosed';

export interface Token {
  readonly kind: TokenKind;
  readonly text: string;
  /**
   * The text to compare with: a word, variable or symbol in lower case. It is empty for other
   * tokens.
   */
  readonly key: string;
  readonly line: number;
  /** How many brackets are open around the token. A bracket does not count itself. */
  readonly depth: number;
}

/** Characters that never begin a longer token. */
const PUNCTUATION = ',()=;*+>';
const SPACE = /\s+/y;
const LINE_COMMENT = /--[^\r\n]*/y;
const NUMBER = /0x[\da-f]*|(?:\d+\.?\d*|\.\d+)(?:e[+-]?\d+)?/iy;
const WORD = /[\p{L}_][\p{L}\p{M}\p{N}_$]*/uy;
const HASH_WORD = /(?:[\p{L}_#]|@@)[\p{L}\p{M}\p{N}_$#@]*/uy;
const VARIABLE = /@[\p{L}_][\p{L}\p{M}\p{N}_]*/uy;
const HASH_VARIABLE = /@[\p{L}\p{N}_#$][\p{L}\p{M}\p{N}_$#@]*/uy;
const OTHER_VARIABLE = /[:$][\p{L}_][\p{L}\p{M}\p{N}_]*/uy;
const DOLLAR_TAG = /\$(?:[\p{L}_][\p{L}\p{N}_]*)?\$/uy;
// `price<@max` compares with a parameter; `tags<@array[..]` and `ip<@net(..)` use the operator.
const AT_OPERATOR = /@@|[<^]@(?:(?![\p{L}_])|(?=array\[|[\p{L}\p{N}_]{1,63}[(.']))/iuy;

type Scan = readonly [kind: TokenKind, end: number];

class Scanner {
  private commentsNest = true;

  constructor(
    private readonly text: string,
    private readonly syntax: Syntax,
  ) {}

  scan(at: number): Scan {
    const { text, syntax } = this;
    const first = text.charAt(at);
    if (PUNCTUATION.includes(first)) return ['symbol', at + 1];
    if (first === "'") return this.quoted('string', at + 1, "'");
    if (first === '"') return this.quoted('name', at + 1, '"');
    if (first === '[' && syntax.bracketNames) return this.quoted('name', at + 1, ']');
    if (first === '`' && syntax.backtickNames) return this.quoted('name', at + 1, '`');
    if (text.startsWith('/*', at)) return this.blockComment(at);
    if (text[at + 1] === "'") {
      if (first === 'N' || first === 'n') return this.quoted('string', at + 2, "'");
      if (syntax.extendedStrings && (first === 'E' || first === 'e')) return this.escaped(at + 2);
    }
    return (
      this.match('space', SPACE, at) ??
      this.match('word', syntax.hashNames ? HASH_WORD : WORD, at) ??
      this.match('comment', LINE_COMMENT, at) ??
      (syntax.atOperators ? this.match('symbol', AT_OPERATOR, at) : undefined) ??
      this.match('variable', syntax.hashNames ? HASH_VARIABLE : VARIABLE, at) ??
      (syntax.otherSigils ? this.match('variable', OTHER_VARIABLE, at) : undefined) ??
      this.match('number', NUMBER, at) ??
      (syntax.extendedStrings ? this.dollarQuoted(at) : undefined) ?? [
        'symbol',
        at + (text.startsWith('::', at) || text.startsWith('@@', at) ? 2 : 1),
      ]
    );
  }

  private match(kind: TokenKind, pattern: RegExp, at: number): Scan | undefined {
    pattern.lastIndex = at;
    return pattern.test(this.text) ? [kind, pattern.lastIndex] : undefined;
  }

  private quoted(kind: TokenKind, from: number, quote: string): Scan {
    let at = this.text.indexOf(quote, from);
    while (at >= 0 && this.text[at + 1] === quote) at = this.text.indexOf(quote, at + 2);
    return at < 0 ? ['unclosed', this.text.length] : [kind, at + 1];
  }

  private escaped(from: number): Scan {
    for (let at = from; at < this.text.length; at++) {
      if (this.text[at] === '\\' || this.text.startsWith("''", at)) at++;
      else if (this.text[at] === "'") return ['string', at + 1];
    }
    return ['unclosed', this.text.length];
  }

  private dollarQuoted(at: number): Scan | undefined {
    const opening = this.match('string', DOLLAR_TAG, at);
    if (!opening) return undefined;
    const tag = this.text.slice(at, opening[1]);
    const closing = this.text.indexOf(tag, opening[1]);
    return closing < 0 ? ['unclosed', this.text.length] : ['string', closing + tag.length];
  }

  private blockComment(from: number): Scan {
    const { text } = this;
    for (let at = from, open = 0; this.commentsNest && at < text.length; at++) {
      if (text.startsWith('/*', at)) open++;
      else if (text.startsWith('*/', at)) open--;
      else continue;
      at++;
      if (open === 0) return ['comment', at + 1];
    }
    // Without this flag, a file full of unbalanced comments would take quadratic time.
    this.commentsNest = false;
    const end = this.syntax.flatComments ? text.indexOf('*/', from + 2) : -1;
    return end < 0 ? ['unclosed', text.length] : ['comment', end + 2];
  }
}

/** Splits SQL into tokens whose texts add up to the input. It never throws. */
export function tokenize(sql: string, syntax: Syntax, firstLine = 1): Token[] {
  const scanner = new Scanner(sql, syntax);
  const tokens: Token[] = [];
  let line = firstLine;
  let depth = 0;
  for (let at = 0; at < sql.length;) {
    const [kind, end] = scanner.scan(at);
    const text = sql.slice(at, end);
    const keyed = kind === 'word' || kind === 'variable' || kind === 'symbol';
    const key = !keyed ? '' : (kind === 'variable' ? `@${text.slice(1)}` : text).toLowerCase();
    // Braces hold ODBC's escapes, such as `{fn now()}`.
    if ((key === ')' || key === ']' || key === '}') && depth > 0) depth--;
    tokens.push({ kind, text, key, line, depth });
    if (key === '(' || key === '[' || key === '{') depth++;
    if (!keyed) line += countLineBreaks(text);
    at = end;
  }
  return tokens;
}

export function countLineBreaks(text: string): number {
  let count = 0;
  for (let at = text.indexOf('\n'); at >= 0; at = text.indexOf('\n', at + 1)) count++;
  return count;
}
