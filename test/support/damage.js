/** As the type of a change of environment, this byte would send a TDS client to another server. */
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
