import { buildClient, CLIENT_HEADER } from '../inspect/openapi/client.js';
import { readSettings, withGateway, type Flags } from './context.js';
import { deliver, fullDocument } from './generate.js';

export function client(flags: Flags): Promise<void> {
  return withGateway(readSettings(flags), flags, async (gateway) => {
    const text = await buildClient(gateway.endpoints, await fullDocument(gateway));
    deliver(
      { defaultPath: 'client.ts', text, isOwn: (existing) => existing.includes(CLIENT_HEADER) },
      flags,
    );
  });
}
