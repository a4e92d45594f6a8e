// Scripts that are sent as they are: the library's `setup`, and those of tests.
import { tokenize, type Token } from '../../../sql/lexer.js';
import { splitStatements } from '../../../sql/statements.js';
import { isCode, SourceError, textOf } from '../../../sql/tokens.js';
import { controlOf } from '../../../sql/transactions.js';
import { mssql } from './dialect.js';

interface ScriptBatch {
  readonly sql: string;
  readonly line: number;
}

/** Splits a script at each `GO` that is on a line of its own. A comment may follow the `GO`. */
export function batchesOf(script: string): ScriptBatch[] {
  const batches: Token[][] = [[]];
  const code = tokenize(script, mssql.syntax);
  for (const [at, token] of code.entries()) {
    const isAlone = (): boolean =>
      /\n\s*$/.test(code[at - 1]?.text ?? '\n') &&
      code.find((other, index) => index > at && isCode(other))?.line !== token.line;
    if (token.key === 'go' && isAlone()) batches.push([]);
    else batches.at(-1)?.push(token);
  }
  return batches.flatMap((tokens) => {
    const first = tokens.find(isCode);
    return first ? [{ sql: textOf(tokens), line: first.line }] : [];
  });
}

/** Throws unless our rollback can undo the whole batch. What follows its own `rollback` would be stored. */
export function withinTransaction(batch: ScriptBatch): ScriptBatch {
  let depth = 0;
  for (const statement of splitStatements(tokenize(batch.sql, mssql.syntax), mssql.syntax)) {
    const kind = controlOf(statement)?.kind;
    depth += Number(kind === 'begin') - Number(kind === 'commit');
    if (kind === 'rollback' || depth < 0)
      throw new SourceError(
        `Remove "${kind}": it would end the transaction that the test runs in.`,
        batch.line,
      );
    if (statement.code[1]?.key === 'checkident')
      throw new SourceError('No rollback undoes a reseed. Use "set identity_insert".', batch.line);
  }
  return batch;
}
