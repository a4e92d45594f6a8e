import { once } from 'node:events';
import { connect, createServer } from 'node:net';

/**
 * A TCP proxy in front of a database. A round trip is counted each time a client starts to send
 * after the server has answered. `delayMs` is added to every answer.
 */
export async function startProxy(databaseUrl, { delayMs = 0 } = {}) {
  const target = new URL(databaseUrl);
  const targetPort = Number(target.port) || (target.protocol.startsWith('postgres') ? 5432 : 1433);
  /** Each client's socket, and the function that ends both sides of its connection. */
  const links = new Map();
  const proxy = {
    trips: 0,
    /** Everything that clients sent since `reset`, while `recording`. */
    sent: [],
    recording: false,
    /** `refuse` closes new connections; `swallow` takes bytes and passes none; `mute` drops only answers. */
    mode: 'pass',
    /** Given the next piece of an answer, gives `{ bytes, cut }` to pass on instead, or nothing. */
    tamper: undefined,
    /** How many connections have been made. */
    opened: 0,
    reset: () => Object.assign(proxy, { trips: 0, sent: [] }),
    connections: () => links.size,
    /** How many pieces have arrived from either side. */
    pieces: 0,
    cut: () => links.forEach((end) => end()),
    /** Ends every connection, and resolves once the clients have noticed. */
    hangUp: () =>
      Promise.all(
        [...links.keys()].map(
          (client) => new Promise((resolve) => client.end().on('close', resolve)),
        ),
      ),
    async close() {
      proxy.cut();
      await new Promise((resolve) => server.close(resolve));
    },
  };

  const server = createServer({ noDelay: true }, (client) => {
    if (proxy.mode === 'refuse') return client.destroy();
    const upstream = connect({ host: target.hostname, port: targetPort, noDelay: true });
    let answered = true;
    // Once bytes are dropped, that direction stays silent, since TCP never skips a part.
    let lostRequest = false;
    let lostAnswer = false;
    const end = () => {
      links.delete(client);
      client.destroy();
      upstream.destroy();
    };
    links.set(client, end);
    proxy.opened++;
    client.on('data', (chunk) => {
      if (answered) proxy.trips++;
      answered = false;
      proxy.pieces++;
      if (proxy.recording) proxy.sent.push(chunk);
      if (!(lostRequest ||= proxy.mode === 'swallow')) upstream.write(chunk);
    });
    upstream.on('data', (chunk) => {
      answered = true;
      proxy.pieces++;
      if ((lostAnswer ||= proxy.mode === 'swallow' || proxy.mode === 'mute')) return;
      const damage = proxy.tamper?.(chunk);
      if (damage) {
        lostAnswer = damage.cut;
        return void client[damage.cut ? 'end' : 'write'](damage.bytes);
      }
      if (delayMs > 0) setTimeout(() => client.write(chunk), delayMs);
      else client.write(chunk);
    });
    client.on('error', end).on('close', end);
    upstream.on('error', end).on('close', () => client.end(end));
  }).listen(0, '127.0.0.1');
  await once(server, 'listening');
  proxy.url = Object.assign(new URL(databaseUrl), {
    host: `127.0.0.1:${server.address().port}`,
  }).href;
  return proxy;
}

export async function proxyFor(t, database) {
  const proxy = await startProxy(database.url);
  t.teardown(() => proxy.close());
  return proxy;
}

/** Repeats a request until the pool is warm, and counts the trips of one more. */
export async function warmTrips(proxy, request) {
  await request();
  await request();
  proxy.reset();
  await request();
  return proxy.trips;
}
