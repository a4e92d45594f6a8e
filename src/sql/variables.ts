// Finds the variables in a statement, and replaces them with each database's SQL.
import { definesRoutine } from './boundaries.js';
import { hasUnknownResults } from './effects.js';
import type { Syntax, Token } from './lexer.js';
import type { Statement } from './statements.js';
import { isIdentifier, keywords, splitAtCommas } from './tokens.js';

/** The variables that a query's body declares for its own use. */
export function localVariables(statements: readonly Statement[]): Token[] {
  return statements
    .filter((statement) => statement.verb === 'declare')
    .flatMap((statement) => splitAtCommas(statement.code.slice(1), 0))
    .flatMap(([first]) => (first?.kind === 'variable' ? [first] : []));
}

/** Every `@name` that the statement reads or sets, whether a parameter or a local variable. */
export function variableUses(statement: Statement, syntax: Syntax): Token[] {
  const { code } = statement;
  if (!syntax.procedural) return code.filter((token) => token.kind === 'variable');
  if (definesRoutine(code)) return [];
  let inCall = hasUnknownResults(statement);
  return code.filter((token, at) => {
    if (token.key === 'exec' || token.key === 'execute') inCall = true;
    if (token.kind !== 'variable') return false;
    // In `exec @status = p @a = @b`, only @a belongs to the procedure.
    const takesStatus = /^exec(ute)?$/.test(code[at - 1]?.key ?? '');
    return !(inCall && !takesStatus && code[at + 1]?.key === '=');
  });
}

/** Where a parameter stands, which decides what SQL a list or a row set becomes. */
export type Placement =
  /** `in @ids` */
  | 'after-in'
  /** `in (@ids)` */
  | 'inside-in'
  /** `from @lines l` */
  | 'aliased'
  | 'plain';

const AFTER_TABLE = keywords(`
  where join inner left right full cross natural on using group order having union except
  intersect limit offset fetch window returning when set for
`);

function placementOf(code: readonly Token[], at: number): Placement {
  const next = code[at + 1];
  if (code[at - 1]?.key === 'in') return 'after-in';
  if (code[at - 2]?.key === 'in' && code[at - 1]?.key === '(' && next?.key === ')') {
    return 'inside-in';
  }
  return isIdentifier(next) && !AFTER_TABLE.has(next.key) ? 'aliased' : 'plain';
}

/**
 * The statement's text with its variables replaced; `undefined` keeps one as it is.
 * Comments become blank, so nothing in them reaches the database and line numbers still hold.
 */
export function substitute(
  statement: Statement,
  syntax: Syntax,
  replace: (variable: Token, placement: Placement) => string | undefined,
): string {
  const uses = new Set(variableUses(statement, syntax));
  let at = -1;
  let text = '';
  for (const token of statement.tokens) {
    if (token === statement.code[at + 1]) at++;
    const replaced = uses.has(token) ? replace(token, placementOf(statement.code, at)) : undefined;
    if (replaced !== undefined) {
      const joinsWord = isIdentifier(statement.code[at - 1]) && !/\s/.test(text.slice(-1));
      text += joinsWord ? ` ${replaced}` : replaced;
    } else if (token.kind === 'comment' && !token.text.startsWith('/*+')) {
      text += token.text.replace(/[^\n]+/g, ' ');
    } else text += token.text;
  }
  return text;
}

/** The SQL for a list in the given position, or `undefined` where it is used as a plain value. */
export function listSubquery(placement: Placement, select: string): string | undefined {
  if (placement === 'after-in') return `(${select})`;
  return placement === 'inside-in' ? select : undefined;
}

/** A row set as a derived table, under its own name unless the query gives it another. */
export function derivedTable(variable: Token, placement: Placement, select: string): string {
  return placement === 'aliased' ? `(${select})` : `(${select}) as ${variable.text.slice(1)}`;
}

/**
 * Finds a list parameter that has other values beside it, as in `in (1, @ids)`. No database takes
 * that.
 */
export function misplacedList({ code }: Statement, key: string): Token | undefined {
  const inLists: boolean[] = [];
  return code.find((token, at) => {
    if (token.key === '(') inLists[token.depth + 1] = code[at - 1]?.key === 'in';
    if (token.key === 'select') inLists[token.depth] = false;
    return token.key === key && inLists[token.depth] && placementOf(code, at) !== 'inside-in';
  });
}
