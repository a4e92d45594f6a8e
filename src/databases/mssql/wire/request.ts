// Sends SQL on a connection, as text or as a prepared statement.
import type { EventEmitter } from 'node:events';
import { unreachable } from '../../failures.js';
import { COUNT_MISMATCH, translate, type ErrorToken, type ServerError } from './errors.js';
import { Request, TYPES, type TdsConnection } from './tedious.js';
import type { Metadata } from './values.js';

export type Row = readonly { readonly value: unknown; readonly metadata: Metadata }[];

export interface Exchange {
  readonly sql: string;
  /** Adds the parameters. Without it, the text goes as a plain batch. */
  readonly bind?: (request: InstanceType<typeof Request>) => void;
  /** Prepares the text under this key, or runs what was prepared under it. */
  readonly preparedAs?: string;
  /** SQL Server reports a transaction that outlives a call as an error, and keeps it open. */
  readonly leavesOpen?: boolean;
  readonly columns?: (columns: readonly Metadata[]) => void;
  readonly row?: (row: Row) => void;
  readonly error?: (error: ServerError) => void;
}

export interface Ending {
  /** The server's first error. Later ones tend to be its consequences. */
  readonly error?: ServerError;
  /** Why the response did not run to its end: a cancel, or a lost connection. */
  readonly interruption?: Error;
  /** The server said that it rolled a transaction back. */
  readonly rolledBack: boolean;
}

/** One round trip. It never rejects. */
export function send(connection: TdsConnection, exchange: Exchange): Promise<Ending> {
  return new Promise((resolve) => {
    let error: ServerError | undefined;
    let rolledBack = false;
    const onRollback = (): void => void (rolledBack = true);
    const onError = (token: ErrorToken): void => {
      const isExpected =
        exchange.leavesOpen && token.number === COUNT_MISMATCH && connection.inTransaction;
      if (error || isExpected) return;
      error = { ...token, ...connection.traits.explain(token) };
      exchange.error?.(error);
    };
    const request = new Request(exchange.sql, (failure) => {
      connection.off('errorMessage', onError).off('rollbackTransaction', onRollback);
      const isServers =
        failure instanceof AggregateError ||
        (failure as { code?: string } | null)?.code === 'EREQUEST';
      resolve({ error, rolledBack, interruption: isServers ? undefined : (failure ?? undefined) });
    });
    (connection as EventEmitter).on('errorMessage', onError).on('rollbackTransaction', onRollback);
    const { columns, row, bind } = exchange;
    if (columns) request.on('columnMetadata', (metadata) => columns(metadata as Metadata[]));
    if (row) request.on('row', row);
    bind?.(request);
    if (exchange.preparedAs) executePrepared(connection, request, exchange.preparedAs);
    else if (bind) connection.execSql(request);
    else connection.execSqlBatch(request);
  });
}

/** For the gateway's own small queries: rows by column name. The parameters are text. */
export async function query<T = Record<string, unknown>>(
  connection: TdsConnection,
  sql: string,
  parameters?: Readonly<Record<string, string>>,
): Promise<T[]> {
  const rows: T[] = [];
  const { error, interruption } = await send(connection, {
    sql,
    bind:
      parameters &&
      ((request) => {
        for (const [name, value] of Object.entries(parameters))
          request.addParameter(name, TYPES.NVarChar, value);
      }),
    row: (row) =>
      rows.push(
        Object.fromEntries(row.map(({ metadata, value }) => [metadata.colName, value])) as T,
      ),
  });
  if (error) throw translate(error);
  if (interruption) throw unreachable(interruption);
  return rows;
}

type TdsRequest = InstanceType<typeof Request>;

/** The numbers by which TDS calls `sp_execute` and `sp_prepexec`. */
const [EXECUTE, PREPARE_AND_EXECUTE] = [12, 13];
/** Beyond this many on one connection, a batch is sent as text each time. */
const MAX_HANDLES = 200;

const handles = new WeakMap<TdsConnection, Map<string, number>>();

export function isPrepared(connection: TdsConnection, key: string): boolean {
  return handles.get(connection)?.has(key) ?? false;
}

/** A reset drops a session's prepared statements. */
export function forgetHandles(connection: TdsConnection): void {
  handles.delete(connection);
}

/**
 * The first run prepares the statement within its own trip, and later ones send no SQL text. The
 * request has its parameters already. `key` identifies its text and their types.
 */
function executePrepared(connection: TdsConnection, request: TdsRequest, key: string): void {
  const known = handles.get(connection) ?? new Map<string, number>();
  handles.set(connection, known);
  const handle = known.get(key);
  if (handle === undefined && known.size >= MAX_HANDLES) return connection.execSql(request);

  const values = request.parameters.splice(0);
  request.addParameter('', TYPES.Int, handle ?? null, { output: handle === undefined });
  if (handle === undefined) {
    request.addParameter('', TYPES.NVarChar, request.makeParamsParameter(values) || null);
    request.addParameter('', TYPES.NVarChar, request.sqlTextOrProcedure);
    request.on('returnValue', (_name, value) => {
      if (typeof value === 'number' && value !== 0 && !request.error) known.set(key, value);
    });
  }
  request.parameters.push(...values);
  request.sqlTextOrProcedure = (handle === undefined
    ? PREPARE_AND_EXECUTE
    : EXECUTE) as unknown as string;
  connection.callProcedure(request);
}
