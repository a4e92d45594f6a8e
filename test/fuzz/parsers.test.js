// Feeds valid, damaged and random input to each parser that the project has written itself.
//
// TEST_SEED gives other cases, and TEST_SCALE more of them. For a long run, in which FUZZ_ONLY may
// name one target:
//   FUZZ_SECONDS=600 node test/fuzz/parsers.test.js
import t from 'tap';
import { randomFrom, scaled, SEED } from '../support/random.js';
import { fileTargets } from './files.js';
import { withText } from './inputs.js';
import { VALUE_TARGETS } from './values.js';

/** The full set of cases for one target. A slow target has a `share` of that. */
const CASES = 4000;
const SECONDS = Number(process.env.FUZZ_SECONDS ?? 0);
const ONLY = process.env.FUZZ_ONLY;
const MAX_FAILURES = 5;

const targets = Object.entries({ ...VALUE_TARGETS, ...(await fileTargets(t)) }).filter(
  ([name]) => !ONLY || name === ONLY,
);
if (targets.length === 0) throw new Error(`FUZZ_ONLY names no target: ${ONLY}.`);
if (!(SECONDS >= 0)) throw new Error('FUZZ_SECONDS must be a number of seconds.');
if (SECONDS) t.setTimeout((SECONDS + 600) * 1000);

let total = 0;
for (const [name, { make, check, share = 1 }] of targets) {
  await t.test(`${name}: every input keeps to the parser's rules`, async (t) => {
    if (SECONDS) t.setTimeout((SECONDS + 600) * 1000);
    const random = withText(randomFrom(SEED));
    const until = performance.now() + (SECONDS * 1000) / targets.length;
    const failures = [];
    let [cases, accepted] = [0, 0];
    while (cases < scaled(CASES * share) || performance.now() < until) {
      const input = make(random);
      cases++;
      try {
        if (await check(...input)) accepted++;
      } catch (error) {
        failures.push(`Case ${cases} of seed ${SEED}: ${JSON.stringify(input)}\n${error.stack}`);
        if (failures.length === MAX_FAILURES) break;
      }
    }
    total += cases;
    t.strictSame(failures, [], `${cases} cases`);
    t.ok(accepted > 0 && accepted < cases, `${accepted} were accepted, and the others refused`);
  });
}
t.comment(`Fuzzed ${total} cases with seed ${SEED}.`);
