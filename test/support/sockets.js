// Clients that misbehave, which an HTTP library will not do.
import { once } from 'node:events';
import { connect } from 'node:net';

export const requestText = (path, method = 'GET', headers = '') =>
  `${method} ${path} HTTP/1.1\r\nhost: localhost\r\n${headers}\r\n`;

/** Sends these bytes, and reads nothing until it is told to. It is closed when the test ends. */
export async function rawClient(t, url, text) {
  const socket = connect({ port: new URL(url).port, host: '127.0.0.1' });
  t.teardown(() => socket.destroy());
  await once(
    socket.pause().on('error', () => undefined),
    'connect',
  );
  await new Promise((resolve) => socket.write(text, resolve));
  return socket;
}

/** Reads at least this many bytes, or until the connection ends, and then stops reading again. */
export function take(socket, bytes) {
  return new Promise((resolve) => {
    const stop = () => resolve(void socket.pause().off('data', count).off('close', stop));
    const count = (chunk) => (bytes -= chunk.length) <= 0 && stop();
    socket.on('data', count).on('close', stop).resume();
  });
}

/** Reads until the connection ends, and gives all that came. */
export async function restOf(socket) {
  const chunks = [];
  socket.on('data', (chunk) => chunks.push(chunk)).resume();
  if (!socket.closed) await new Promise((resolve) => socket.on('close', resolve));
  return Buffer.concat(chunks);
}
