/** A seeded source of choices (mulberry32), so that a failing case comes again. */
export function randomFrom(seed) {
  let state = seed;
  const fraction = () => {
    state = (state + 0x6d2b79f5) | 0;
    let mixed = Math.imul(state ^ (state >>> 15), 1 | state);
    mixed ^= mixed + Math.imul(mixed ^ (mixed >>> 7), 61 | mixed);
    return ((mixed ^ (mixed >>> 14)) >>> 0) / 2 ** 32;
  };
  const below = (limit) => Math.floor(fraction() * limit);
  return {
    below,
    chance: (odds) => fraction() < odds,
    pick: (choices) => choices[below(choices.length)],
  };
}

/** `TEST_SEED` gives the seeded tests other cases. */
export const SEED = Number(process.env.TEST_SEED ?? 1);

/** `TEST_SCALE=1` runs the full set of seeded rounds, and 10 runs ten times as many. */
export const SCALE = Number(process.env.TEST_SCALE ?? 0.25);
if (!(SCALE > 0)) throw new Error('TEST_SCALE must be a number above 0. The full set is 1.');

/** How many rounds to run, of a test whose full set has `count`. */
export const scaled = (count) => Math.ceil(count * SCALE);

export function describeRounds() {
  const share =
    SCALE < 1
      ? `a short set, ${SCALE} of the full one (TEST_SCALE=1 runs them all)`
      : SCALE === 1
        ? 'the full set'
        : `${SCALE} times the full set`;
  return `Seeded rounds: ${share}, with seed ${SEED}.`;
}
