// Each statement that the gateway adds to a script sets `@@rowcount`. Where the script could notice,
// the value is put back.
import { takesBody } from '../../../sql/effects.js';
import type { Statement } from '../../../sql/statements.js';

export const ROWS = '@gateway_rows';
/** The count from before a page, whose query runs twice. */
export const EARLIER_ROWS = '@gateway_earlier';
export const DECLARE_ROWS = `declare ${ROWS} bigint, ${EARLIER_ROWS} bigint, @gateway_one int; `;

/** Dynamic SQL can read it too. */
export function readsRowCount({ code }: Statement): boolean {
  return code.some(({ text }) => /@@rowcount|rowcount_big/i.test(text));
}

/** Whether the script could read the row count that the statement at `at` leaves. */
export function isCountRead(statements: readonly Statement[], at: number): boolean {
  const next = statements[at + 1];
  const start =
    statements[at]?.derived?.role === 'total' && statements[at - 1]?.derived?.role === 'page'
      ? at - 1
      : at;
  if (takesBody(statements[start - 1])) return statements.some(readsRowCount);
  const replacesIt = !next || /^(select|insert|update|delete|merge)$/.test(next.verb);
  return replacesIt ? next !== undefined && readsRowCount(next) : statements.some(readsRowCount);
}

/**
 * Nothing assigns to `@@rowcount`, so this reads as many of 2^32 made-up rows. That takes far less
 * than the statement took whose count it was.
 */
export function restoreRowCount(variable: string): string {
  const square = (name: string, from: string): string =>
    `${name} (n) as (select 0 from ${from} a, ${from} b, ${from} c, ${from} d)`;
  const tables = [
    'gateway_2 (n) as (select 0 union all select 0)',
    square('gateway_16', 'gateway_2'),
    square('gateway_64k', 'gateway_16'),
  ];
  return `with ${tables.join(', ')} select top (${variable}) @gateway_one = 1 from gateway_64k a, gateway_64k b;`;
}
