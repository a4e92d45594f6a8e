// Babelfish speaks T-SQL on top of PostgreSQL. These are the places where doing what is right for
// SQL Server would lose data there, or crash it.
import { parseSelect } from '../../sql/select/parse.js';
import type { Statement } from '../../sql/statements.js';
import { unquote } from '../../sql/tokens.js';
import { isJson, isTextual, type ScalarType } from '../../sql/types.js';
import type { Column } from '../../values/results/result-set.js';
import type { Batch } from '../contract.js';
import type { ValueCheck } from '../value-checks.js';
import { mssql } from './sql/dialect.js';
import { query } from './wire/request.js';
import type { TdsConnection } from './wire/tedious.js';

const ROUTINES = `
  select cast(p.proname as nvarchar(128)) as name, lower(cast(p.prosrc as nvarchar(max))) as body
  from pg_catalog.pg_proc p join pg_catalog.pg_language l on l.oid = p.prolang
  where l.lanname = 'pltsql' and p.pronamespace in (select schema_id from sys.schemas where name <> 'sys')`;

export interface Babelfish {
  /** Its reset keeps session context. These are the routines that set it, directly or not. */
  readonly contextSetters: ReadonlySet<string>;
}

/** `undefined` on SQL Server. */
export async function detectBabelfish(connection: TdsConnection): Promise<Babelfish | undefined> {
  const [row] = await query<{ version: string }>(connection, 'select @@version as version');
  if (!row?.version.includes('Babelfish')) return undefined;
  const routines = await query<{ name: string; body: string }>(connection, ROUTINES);
  const contextSetters = new Set(['sp_set_session_context', 'context_info']);
  // A set's iterator also visits what is added on the way, which follows calls to any depth.
  for (const setter of contextSetters) {
    for (const { name, body } of routines) if (body.includes(setter)) contextSetters.add(name);
  }
  return { contextSetters };
}

/** A session's first temp table or table variable breaks every foreign key that it has checked before. */
export const FIRST_TEMP_TABLE = 'create table #gateway_first (a int); drop table #gateway_first';

export function setsContext({ steps }: Batch, { contextSetters }: Babelfish): boolean {
  const code = steps.flatMap(({ statements }) => statements.flatMap((statement) => statement.code));
  return code.some((token) =>
    [...contextSetters].some((name) => token.text.toLowerCase().includes(name)),
  );
}

/** Its `openjson` neither undoes escapes nor decodes base64, so such items of a list or row set would change. */
export function checkForOpenJson(type: ScalarType): ValueCheck<void> | undefined {
  if (type.kind === 'binary')
    return () => 'is binary, which Babelfish cannot take in a list or row set.';
  if (!isTextual(type) && !isJson(type)) return undefined;
  return (text) =>
    JSON.stringify(text).includes('\\')
      ? 'has a quote, backslash or control character, which Babelfish cannot take in a list or row set.'
      : undefined;
}

/** It describes columns in lower case but returns them as the query spells them, and misjudges NULLs. */
export function asReturned(
  statement: Statement,
  described: readonly Column[],
): Column[] | undefined {
  const { items } = parseSelect(
    statement.derived?.role === 'total' ? statement : (statement.derived?.source ?? statement),
    mssql.syntax,
    'A description',
  );
  const names = items.map(({ name }) => name && unquote(name));
  const isKnown = names.length === described.length && names.every((name) => name !== undefined);
  return isKnown
    ? described.map((column, at) => ({ ...column, name: names[at] ?? '', nullable: true }))
    : undefined;
}
