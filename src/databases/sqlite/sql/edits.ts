import type { Token } from '../../../sql/lexer.js';
import { respelled, type Statement } from '../../../sql/statements.js';

type Rename = readonly [rewritten: string, original: string];

/** Changes to the text of a statement. A later one sees the earlier ones. */
export class Edits {
  /**
   * Each edit with the text that it replaced. SQLite names a column without an alias after its SQL,
   * so these are needed to restore the name.
   */
  readonly renames: Rename[] = [];
  private readonly texts: Map<Token, string>;

  /** `variables` maps each variable to the SQL that replaces it. */
  constructor(
    private readonly statement: Statement,
    private readonly variables: ReadonlyMap<Token, string>,
  ) {
    this.texts = new Map(variables);
  }

  get edited(): Statement {
    return respelled(this.statement, this.texts);
  }

  isChanged(token: Token): boolean {
    return this.texts.get(token) !== this.variables.get(token);
  }

  /** The edited SQL of these tokens. `swap` gives one of them other text, for this call only. */
  sql(code: readonly Token[], swap?: readonly [Token, string]): string {
    return this.join(code, (token) => (token === swap?.[0] ? swap[1] : this.texts.get(token)));
  }

  original(code: readonly Token[]): string {
    return this.join(code, (token) => this.variables.get(token));
  }

  /** `sql` starts and ends with a bracket, so it needs no space around it. */
  replace(code: readonly Token[], sql: string): void {
    this.renames.unshift([sql, this.original(code)]);
    for (const [at, token] of this.span(code).entries()) this.texts.set(token, at ? '' : sql);
  }

  private span(code: readonly Token[]): readonly Token[] {
    const { tokens } = this.statement;
    return tokens.slice(tokens.indexOf(code[0] as Token), tokens.indexOf(code.at(-1) as Token) + 1);
  }

  private join(code: readonly Token[], textOf: (token: Token) => string | undefined): string {
    return this.span(code)
      .map((token) => textOf(token) ?? (token.kind === 'comment' ? ' ' : token.text))
      .join('');
  }
}
