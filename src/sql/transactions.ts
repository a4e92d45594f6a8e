// A query file's own transactions. They run inside the gateway's transaction, so on PostgreSQL and
// SQLite each becomes a savepoint.
import type { Syntax, Token } from './lexer.js';
import { inPlaceOf, lineOf, type Statement } from './statements.js';
import { SourceError, TokenReader } from './tokens.js';

export const OWN_SAVEPOINT = 'gateway_own';

/** One of T-SQL's transaction statements. */
export interface Control {
  readonly kind: 'begin' | 'commit' | 'rollback' | 'save';
  /** The name of the transaction or savepoint, or a variable that holds the name. */
  readonly name?: Token;
}

export function controlOf({ code }: Statement): Control | undefined {
  const reader = new TokenReader(code);
  const kind = reader.next()?.key;
  if (kind !== 'begin' && kind !== 'commit' && kind !== 'rollback' && kind !== 'save')
    return undefined;
  reader.accept('distributed');
  if (!reader.acceptAny('tran', 'transaction')) return kind === 'begin' ? undefined : { kind };
  return { kind, name: reader.key() === 'with' ? undefined : reader.peek() };
}

/** Whether a T-SQL script begins or ends a transaction. Savepoints alone do neither. */
export function hasOwnTransaction(statements: readonly Statement[]): boolean {
  const controls = statements.flatMap((statement) => controlOf(statement) ?? []);
  const saved = new Set(controls.flatMap(({ kind, name }) => (kind === 'save' ? name?.key : [])));
  return controls.some(
    ({ kind, name }) => kind !== 'save' && !(kind === 'rollback' && name && saved.has(name.key)),
  );
}

/** From weaker to stronger. */
export const ISOLATION_LEVELS = ['read committed', 'repeatable read', 'serializable'] as const;
export type Isolation = (typeof ISOLATION_LEVELS)[number];

export function strongest(levels: readonly (Isolation | undefined)[]): Isolation | undefined {
  return ISOLATION_LEVELS.findLast((level) => levels.includes(level));
}

function says({ code }: Statement, phrase: string): boolean {
  return code.some((_, at) => new TokenReader(code, at).accept(...phrase.split(' ')));
}

export interface Nested {
  readonly statements: readonly Statement[];
  /** The isolation level that the file asks for. Only the gateway's own `begin` can set it. */
  readonly isolation?: Isolation;
}

/**
 * Replaces `begin`, `commit` and `rollback` with savepoint statements. This is for PostgreSQL and
 * SQLite, whose scripts have no branches, so the text alone shows where each transaction ends.
 */
export function nestTransactions(source: readonly Statement[], syntax: Syntax): Nested {
  const statements: Statement[] = [];
  const levels: (Isolation | undefined)[] = [];
  let begun: Statement | undefined;
  for (const statement of source) {
    const { verb, code } = statement;
    const add = (...texts: readonly string[]): void =>
      void statements.push(...texts.map((sql) => inPlaceOf(statement, sql, syntax)));
    const refuse = (message: string): never => {
      throw new SourceError(`Remove "${code[0]?.text}": ${message}.`, lineOf(statement));
    };
    const undoes = verb === 'abort' || (verb === 'rollback' && !says(statement, 'to'));
    const begins = verb === 'begin' || verb === 'start';
    if (says(statement, 'prepare transaction') || code[1]?.key === 'prepared') {
      refuse("a two-phase commit cannot run inside the gateway's transaction");
    } else if (begins || (begun && verb === 'set' && code[1]?.key === 'transaction')) {
      if (begins && begun) refuse('a transaction is open already');
      if (begins) add(`savepoint ${OWN_SAVEPOINT}`);
      if (says(statement, 'read only')) add('set transaction read only');
      levels.push(ISOLATION_LEVELS.find((level) => says(statement, level)));
      begun ??= statement;
    } else if (undoes || verb === 'commit' || verb === 'end') {
      if (!begun) refuse('no transaction begins before it');
      if (undoes) add(`rollback to savepoint ${OWN_SAVEPOINT}`);
      add(`release savepoint ${OWN_SAVEPOINT}`);
      if (says(statement, 'and chain')) add(`savepoint ${OWN_SAVEPOINT}`);
      else begun = undefined;
    } else statements.push(statement);
  }
  if (begun) throw new SourceError('This transaction never ends. Add "commit".', lineOf(begun));
  return { statements, isolation: strongest(levels) };
}
