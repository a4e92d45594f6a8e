// Helpers for reading tokens, and the error for a fault in a query's text.
import type { Token } from './lexer.js';

/** A fault in a file, at the line that its author should look at. */
export class SourceError extends Error {
  constructor(
    message: string,
    readonly line?: number,
    /** The fault as a clause, such as "it writes", for a caller that builds its own sentence. */
    readonly reason = message,
  ) {
    super(message);
  }
}

/** The error for a query that cannot be rewritten. `purpose` starts the message: "A page". */
export function cannotDerive(purpose: string, reason: string, line?: number): SourceError {
  return new SourceError(`${purpose} cannot be derived from this query: ${reason}.`, line, reason);
}

export function isCode(token: Token): boolean {
  return token.kind !== 'space' && token.kind !== 'comment';
}

export function isIdentifier(token: Token | undefined): token is Token & { kind: 'word' | 'name' } {
  return token?.kind === 'word' || token?.kind === 'name';
}

export function textOf(tokens: readonly Token[]): string {
  return tokens.map((token) => token.text).join('');
}

/** The content of a string or a quoted name; any other token as it is written. */
export function unquote({ kind, text }: Token): string {
  if (kind !== 'string' && kind !== 'name') return text;
  const quote = text.slice(-1);
  if (quote === '$') {
    const tagLength = text.indexOf('$', 1) + 1;
    return text.slice(tagLength, -tagLength);
  }
  return text.slice(/^[a-z]/i.test(text) ? 2 : 1, -1).replaceAll(quote + quote, quote);
}

export function doubleQuote(name: string): string {
  return `"${name.replaceAll('"', '""')}"`;
}

export function splitAtCommas(tokens: readonly Token[], depth: number): Token[][] {
  let item: Token[] = [];
  const items = [item];
  for (const token of tokens) {
    if (token.key === ',' && token.depth === depth) items.push((item = []));
    else item.push(token);
  }
  return items;
}

/** A set of keywords from a space-separated list. */
export function keywords(list: string): ReadonlySet<string> {
  return new Set(list.trim().split(/\s+/));
}

/**
 * Reads code tokens from left to right. A method named `accept...` moves on only if it finds its
 * phrase.
 */
export class TokenReader {
  constructor(
    private readonly code: readonly Token[],
    public at = 0,
  ) {}

  get done(): boolean {
    return this.at >= this.code.length;
  }

  /** The key of the next token, or of the one `ahead` places after it. It is empty past the end. */
  key(ahead = 0): string {
    return this.code[this.at + ahead]?.key ?? '';
  }

  peek(ahead = 0): Token | undefined {
    return this.code[this.at + ahead];
  }

  next(): Token | undefined {
    return this.code[this.at++];
  }

  /** Skips these keys if all of them come next, in this order. */
  accept(...keys: readonly string[]): boolean {
    const matches = keys.every((key, ahead) => this.key(ahead) === key);
    if (matches) this.at += keys.length;
    return matches;
  }

  /** Skips the next token if it is one of these. */
  acceptAny(...keys: readonly string[]): boolean {
    return keys.some((key) => this.accept(key));
  }

  /** Skips one token, or a pair of brackets with everything inside. */
  skipOperand(): void {
    const first = this.next();
    if (first?.key !== '(') return;
    while ((this.peek()?.depth ?? 0) > first.depth) this.at++;
    this.at++;
  }

  /** Skips T-SQL's `top 5 percent with ties`. On the other databases, `top` may be a column. */
  acceptTop(): boolean {
    if (this.key() !== 'top' || !isAmount(this.peek(1))) return false;
    this.at++;
    this.skipOperand();
    this.accept('percent');
    this.accept('with', 'ties');
    return true;
  }

  /** Skips a variable or a dotted name such as `tempdb..#rows`, and returns its last part. */
  acceptName(): Token | undefined {
    let last = this.peek();
    if (!isIdentifier(last) && last?.kind !== 'variable') return undefined;
    for (this.at++; this.accept('.');) if (isIdentifier(this.peek())) last = this.next();
    return last;
  }

  rest(): readonly Token[] {
    return this.code.slice(this.at);
  }
}

/** Whether the token can start the number after `top`, `limit` or `offset`. */
export function isAmount(token: Token | undefined): boolean {
  return token?.kind === 'number' || token?.kind === 'variable' || token?.key === '(';
}
