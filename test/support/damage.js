import { setTimeout as delay } from 'node:timers/promises';

/** Noise never holds this byte: in a TDS reply it could redirect the client to another server. */
const REROUTE = 0x14;

/** The bytes with one random fault. `cut` says that the connection is to end after them. */
export function damage(random, original) {
  const at = random.below(original.length);
  const byte = () => random.pick([0, 0x7f, 0xff, random.below(256), random.below(256)]);
  const noise = (length) =>
    Buffer.from(Array.from({ length }, byte).map((b) => (b === REROUTE ? 0 : b)));
  const [before, after] = [original.subarray(0, at), original.subarray(at)];
  const length = random.pick([1, 1, 1, 2, 4, 9]);
  const faults = [
    () => ({ bytes: before, cut: true }),
    () => ({ bytes: before }),
    () => ({ bytes: Buffer.concat([before, after.subarray(length)]) }),
    () => ({ bytes: Buffer.concat([before, noise(length), after]) }),
    ...Array(4).fill(() => ({
      bytes: Buffer.concat([before, noise(length), after.subarray(length)], original.length),
    })),
  ];
  return random.pick(faults)();
}

/**
 * Waits for the reply to a request whose answer from the database was damaged. Where the rest of a
 * message will never come, `hangUp` spares the wait for the deadline. It is called once the gateway
 * has had turns to read what it was sent, and `traffic` shows that nothing has moved since.
 */
export async function replyOrHangUp(gateway, pending, { traffic, hangUp }) {
  for (let round = 0; round < 10_000; round++) {
    const reply = await Promise.race([pending, delay(10)]);
    if (reply) return reply;
    const before = traffic();
    for (let turn = 0; turn < 3; turn++) await gateway.get('/health/live');
    if (traffic() === before) hangUp();
  }
  throw new Error('The request was never answered.');
}
