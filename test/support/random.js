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

/** `TEST_SEED` and `TEST_SCALE` give a seeded test other cases, and that many times as many. */
export const SEED = Number(process.env.TEST_SEED ?? 1);
export const scaled = (count) => Math.ceil(count * Number(process.env.TEST_SCALE ?? 1));
