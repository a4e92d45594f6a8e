// Makes the fuzzer's inputs: valid ones, damaged copies of those, and text made of random pieces.

const ODD = [
  ...' \t\r\n\0\x7f\u00a0\u2028\ufeff"\'`\\/*-+.,:;=@#$%&?^|()[]{}<>_019aeEzZßİé😀',
  '\ud83d',
  '\ude00',
  '__proto__',
  'constructor',
  '99999999999999999999',
];

/** Adds ways to make text to a source of choices from `randomFrom`. */
export function withText(random) {
  const { below, pick } = random;
  const several = (most, make) => Array.from({ length: below(most + 1) }, (_, at) => make(at));
  const soup = (pieces, most) => several(most, () => pick(pieces)).join('');

  /** Makes one to three small changes. What it inserts comes from `pieces`, or is an odd character. */
  function mutate(text, pieces = ODD) {
    for (let changes = 1 + below(3); changes > 0; changes--) {
      const from = below(text.length + 1);
      const to = Math.min(text.length, from + 1 + below(pick([1, 4, 20])));
      const [head, middle, tail] = [text.slice(0, from), text.slice(from, to), text.slice(to)];
      const piece = pick(pick([pieces, ODD]));
      text = pick([
        head + tail,
        head + piece + tail,
        head + piece + middle + tail,
        head + piece + middle + tail,
        head + middle + middle + tail,
        head + middle.toUpperCase() + tail,
        pick([head, tail, head + tail + middle]),
      ]);
    }
    return text;
  }

  /** The valid text as it is, a damaged copy of it, or random pieces. */
  const vary = (valid, pieces = ODD) =>
    pick([
      () => valid,
      () => valid,
      () => soup(pieces, 12),
      ...Array(3).fill(() => mutate(valid, pieces)),
    ])();

  return { ...random, several, soup, mutate, vary };
}
