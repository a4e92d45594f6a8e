// Prepared statements. The first run prepares within its own trip, and later ones send no SQL text.
import { Request, TYPES, type TdsConnection } from './tedious.js';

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

/** Sends a request whose parameters have been added. `key` stands for its text and their types. */
export function executePrepared(connection: TdsConnection, request: TdsRequest, key: string): void {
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
