// What a statement does, as far as its text tells: whether it writes, returns rows or branches.
import type { Syntax, Token } from './lexer.js';
import { changesOnlyScratch } from './scratch.js';
import type { Statement } from './statements.js';
import { keywords, TokenReader } from './tokens.js';
import { controlOf } from './transactions.js';

const CHANGES = keywords('insert update delete merge replace');
const OTHER_WRITES = keywords(`
  create alter drop truncate grant revoke deny comment exec execute call do copy bulk dbcc
  backup restore vacuum reindex analyze refresh cluster notify lock attach detach
`);
const QUERIES = keywords('select values table show explain pragma');
const ROWLESS = keywords(`
  declare set reset if else while begin end return print throw raiserror waitfor use open close
  deallocate goto break continue save savepoint release commit rollback create alter drop truncate
  grant revoke deny comment do vacuum reindex analyze refresh cluster notify lock attach detach
`);
/** `output` is not reserved, so after one of these it is a column. */
const BEFORE_COLUMN = keywords('set , . = + - < > where and or not select on by as');
const BRANCHES = keywords('if else while begin goto return');

function hasKeyword({ code }: Statement, key: string): boolean {
  return code.some((token) => token.depth === 0 && token.key === key);
}

/** Whether it is `select ... into`, also when the whole select stands in brackets. */
function selectsInto({ code }: Statement): boolean {
  const depth = code.findIndex(({ key }) => key !== '(');
  return code.some((token) => token.depth <= depth && token.key === 'into');
}

export function changesRows(statement: Statement): boolean {
  return CHANGES.has(statement.verb);
}

/**
 * T-SQL lets a batch begin with a procedure's name and no `exec`. An unknown first word with a
 * `from` after it is more likely a misspelt `select`.
 */
function isBareCall(statement: Statement): boolean {
  return (
    hasUnknownResults(statement) && !hasKeyword(statement, 'from') && statement.verb !== 'fetch'
  );
}

/**
 * Whether the statement may change something that outlasts it. In T-SQL, changes to table variables
 * and local temp tables do not count.
 */
export function writes(statement: Statement, syntax: Syntax): boolean {
  return changesData(statement, syntax) && !(syntax.procedural && changesOnlyScratch(statement));
}

/** Whether the statement may change anything, even a temp table. */
export function changesData(statement: Statement, syntax: Syntax): boolean {
  const { verb, code } = statement;
  if (CHANGES.has(verb) || OTHER_WRITES.has(verb)) return true;
  if (verb === 'select' && selectsInto(statement)) return true;
  if (syntax.procedural && isBareCall(statement)) return true;
  // Finds `with gone as (delete ...) select`. A word must follow, which rules out `replace(...)`.
  return code.some(
    (token, at) =>
      CHANGES.has(token.key) &&
      code[at - 1]?.key === '(' &&
      (code[at + 1]?.kind === 'word' || code[at + 1]?.kind === 'name'),
  );
}

/**
 * Whether we cannot tell from the text how many result sets it returns, as with a procedure call.
 */
export function hasUnknownResults({ verb, code }: Statement): boolean {
  return !QUERIES.has(verb) && code[1]?.key !== ':' && !CHANGES.has(verb) && !ROWLESS.has(verb);
}

export function branches({ verb }: Statement): boolean {
  return BRANCHES.has(verb);
}

/** The `output` keyword of each output clause in a T-SQL insert, update, delete or merge. */
export function outputClauses(statement: Statement): Token[] {
  const code = statement.code.filter((token) => token.depth === 0);
  return code.filter(
    ({ key }, at) => key === 'output' && !BEFORE_COLUMN.has(code[at - 1]?.key ?? ''),
  );
}

export function returnsRows(statement: Statement, syntax: Syntax): boolean {
  const code = statement.code.filter((token) => token.depth === 0);
  if (changesRows(statement)) {
    if (!syntax.outputClause) return hasKeyword(statement, 'returning');
    // `output ... into @t` sends nothing, but a second `output` may follow it.
    const output = code.indexOf(outputClauses(statement).at(-1) as Token);
    if (hasKeyword(statement, 'exec') || hasKeyword(statement, 'execute')) return false;
    return output >= 0 && !code.slice(output).some((token) => token.key === 'into');
  }
  if (statement.verb !== 'select') return QUERIES.has(statement.verb);
  if (selectsInto(statement)) return false;
  return !(syntax.procedural && assignsVariable(statement));
}

function assignsVariable({ code }: Statement): boolean {
  const select = code.findIndex(({ key, depth }) => key === 'select' && depth === 0);
  const reader = new TokenReader(
    code,
    (select < 0 ? code.findIndex(({ key }) => key !== '(') : select) + 1,
  );
  reader.acceptAny('distinct', 'all');
  reader.acceptTop();
  if (reader.next()?.kind !== 'variable') return false;
  if (!reader.accept('|', '|')) reader.acceptAny('+', '-', '*', '/', '%', '&', '|', '^');
  return reader.accept('=');
}

/** What follows `for` at the end of a select, such as `json` or `browse`. */
export function forClause({ code }: Statement): string | undefined {
  const at = code.findIndex(
    ({ key, depth }, index) =>
      key === 'for' &&
      depth === 0 &&
      /^(json|xml|browse|read|update|share|no|key)$/.test(code[index + 1]?.key ?? ''),
  );
  return at < 0 ? undefined : code[at + 1]?.key;
}

// The rest of this file is the little that the rewrites need to know about T-SQL's control flow.

/** Whether this is an `if`, `else` or `while`, whose body is the next statement. */
export function takesBody(statement: Statement | undefined): boolean {
  return /^(if|else|while)$/.test(statement?.verb ?? '');
}

/**
 * Yields each statement with the blocks that are open around it. A block is known by the word after
 * its `begin`, such as `try` or `catch`. A plain block is called `begin`.
 */
export function* inBlocks(
  statements: readonly Statement[],
): Generator<readonly [Statement, blocks: readonly string[]]> {
  const blocks: string[] = [];
  for (const statement of statements) {
    const second = statement.code[1]?.key;
    const isBlock = !controlOf(statement) && !/^(dialog|conversation)$/.test(second ?? '');
    if (statement.verb === 'end' && isBlock) blocks.pop();
    yield [statement, blocks];
    if (statement.verb === 'begin' && isBlock) blocks.push(second ?? 'begin');
  }
}

/**
 * The statements outside every branch and block. Each runs exactly once, unless the script ends
 * first.
 */
export function unconditional(statements: readonly Statement[]): Set<Statement> {
  const certain = new Set<Statement>();
  if (statements.some(({ verb }) => verb === 'goto')) return certain;
  let previous: Statement | undefined;
  for (const [statement, blocks] of inBlocks(statements)) {
    if (blocks.length === 0 && !takesBody(previous)) certain.add(statement);
    previous = statement;
  }
  return certain;
}
