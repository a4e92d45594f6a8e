// The little that rewrites need to know of a T-SQL script's control flow.
import type { Statement } from './statements.js';
import { controlOf } from './transactions.js';

/** Whether the next statement is this one's whole body. */
export function takesBody(statement: Statement | undefined): boolean {
  return /^(if|else|while)$/.test(statement?.verb ?? '');
}

/** Each statement with the blocks that are open around it, such as `try` or `catch`; a plain one is `begin`. */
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

/** The statements that run once, unless the script has ended before them. */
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
