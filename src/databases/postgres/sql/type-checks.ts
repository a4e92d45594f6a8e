// A placeholder with no type takes the type that the server infers, from the column that it meets.
// A prepared statement keeps that type when the column changes, and so does a cast that we wrote.
// The server would then turn '007' into 7 on its way to a column that is now text. The checks in
// this file fail instead, before the statement runs and in the same trip, and the request is then
// prepared anew.
import { serialize } from 'pg-protocol';
import { tokenize } from '../../../sql/lexer.js';
import { toStatement, type Statement } from '../../../sql/statements.js';
import type { Command } from './command.js';
import { postgres } from './dialect.js';
import { asSource } from './passing.js';

/** The check holds the statement in a `with` clause, where only these can stand on every version. */
export function canBeChecked({ verb, code }: Statement): boolean {
  if (verb === 'select') return !code.some(({ key, depth }) => key === 'into' && depth === 0);
  return /^(insert|update|delete|values|table)$/.test(verb);
}

/**
 * A Parse message that fails unless the server still infers these types for the placeholders. It
 * relies on the rule that two arrays can be compared only if they have the very same type. Nothing
 * is planned or run.
 */
export function typeCheck({ sql, placeholders }: Command, inferred: readonly number[]): Buffer {
  const types = placeholders.map(({ oid }) => oid);
  const tests = placeholders.flatMap(({ oid }, at) =>
    oid === 0 ? [`array[$${at + 1}] = array[$${types.push(inferred[at] ?? 0)}]`] : [],
  );
  const statement = toStatement(tokenize(sql, postgres.syntax), '');
  return serialize.parse({ text: `${asSource(statement)} select ${tests.join(', ')}`, types });
}
