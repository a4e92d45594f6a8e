import { once } from 'node:events';
import { connect, createServer } from 'node:net';

/**
 * A loopback address that can be pointed at another server, as a DNS name or a virtual IP can.
 * Connections that are open stay with the server that they reached.
 */
export async function startAddress(serverUrl) {
  let target = new URL(serverUrl);
  const links = new Set();
  const address = {
    /** How many connections have been made. */
    opened: 0,
    /** New connections pass nothing on until this promise, if there is one, resolves. */
    held: undefined,
    pointTo: (url) => void (target = new URL(url)),
    connections: () => links.size,
    /** The open connections lose all bytes from now on, as when a firewall has forgotten them. */
    silence: () => links.forEach((link) => (link.isSilent = true)),
    /** How many of those the client has not closed yet. */
    silent: () => [...links].filter(({ isSilent }) => isSilent).length,
    cut: () => links.forEach(({ end }) => end()),
    async close() {
      address.cut();
      await new Promise((resolve) => server.close(resolve));
    },
  };
  const server = createServer({ noDelay: true }, async (client) => {
    let upstream;
    const end = () => (links.delete(link), client.destroy(), upstream?.destroy());
    const link = { end, isSilent: false };
    links.add(link);
    address.opened++;
    client.on('error', end).on('close', end);
    await address.held;
    if (client.destroyed) return;
    const port = Number(target.port) || (target.protocol.startsWith('postgres') ? 5432 : 1433);
    upstream = connect({ host: target.hostname, port, noDelay: true });
    client.on('data', (chunk) => link.isSilent || upstream.write(chunk));
    upstream.on('data', (chunk) => link.isSilent || client.write(chunk));
    upstream.on('error', () => undefined).on('close', () => link.isSilent || client.end(end));
  }).listen(0, '127.0.0.1');
  await once(server, 'listening');
  const host = `127.0.0.1:${server.address().port}`;
  return Object.assign(address, { url: Object.assign(new URL(serverUrl), { host }).href });
}

export async function addressFor(t, serverUrl) {
  const address = await startAddress(serverUrl);
  t.teardown(() => address.close());
  return address;
}
