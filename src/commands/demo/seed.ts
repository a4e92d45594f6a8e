import { fileURLToPath } from 'node:url';
import { SettingsError } from '../../base/errors.js';
import type { Gateway } from '../../engine/gateway.js';
import { generateDemo } from './data.js';

export const DEMO_QUERIES = fileURLToPath(new URL('../../../queries', import.meta.url));
const SEED_QUERIES = fileURLToPath(new URL('../../../demo/seed', import.meta.url));

/** A real Northwind has the demo's other tables too; only the demo makes this one. */
const MARK = 'QueryGatewayDemo';

/** Fills an empty database, in one transaction. One that the demo filled earlier is left as it is. */
export async function seedDemo(gateway: Gateway): Promise<void> {
  const tables = (await gateway.database.tables()).map(({ name }) => name);
  if (tables.some((table) => table.toLowerCase() === MARK.toLowerCase())) return;
  if (tables.length > 0) {
    throw new SettingsError(
      `The demo needs an empty database, and this one has tables such as ${tables[0]}. Nothing was changed. Pass --database sqlite::memory: to use the embedded one.`,
    );
  }
  gateway.load(SEED_QUERIES);
  const entries = Object.entries(generateDemo());
  await gateway.execute({ runnable: gateway.api.find('seed'), parameters: () => ({ entries }) });
}
