import { keyTableDdl } from '../engine/idempotency/key-table.js';
import { readSettings, withGateway, type Flags } from './context.js';

const USUAL_NAME = 'gateway_idempotency';

export function idempotencyTable(flags: Flags): Promise<void> {
  const settings = readSettings(flags);
  return withGateway(settings, { load: false }, ({ fleet }) => {
    const { idempotencyTable: table = USUAL_NAME } = settings;
    process.stdout.write(keyTableDdl(table, fleet.primary(flags.on?.toLowerCase()).dialect));
    if (!settings.idempotencyTable) console.error(`Run that, and set IDEMPOTENCY_TABLE=${table}.`);
  });
}
