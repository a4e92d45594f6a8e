import { once } from 'node:events';
import { Parser } from 'tap-parser';
import { stringify } from 'yaml';
import { describeRounds } from './random.js';

const line = ({ passed, failed, skipped }) =>
  `${passed} passed, ${failed} failed, ${skipped} skipped`;
const noCounts = () => ({ passed: 0, failed: 0, skipped: 0 });

/** Prints each file and each failure, and at the end what ran on which database. */
export class Report {
  #total = noCounts();
  #byDatabase = new Map();
  #skipReasons = new Map();
  #failedFiles = [];

  get ok() {
    return this.#total.failed === 0;
  }

  /** Reads one file's TAP output. `exit` resolves to its exit status, or the signal that ended it. */
  async follow(file, output, exit) {
    const started = performance.now();
    const parser = new Parser({ name: file });
    let failures = 0;
    const record = (result) => {
      if (this.#count(result) !== 'failed') return;
      failures++;
      console.log(`\nFAIL ${result.fullname}\n${stringify(result.diag ?? {})}`);
    };
    parser.on('extra', (text) => process.stdout.write(text)).on('result', record);
    const [[results], status] = await Promise.all([once(output.pipe(parser), 'complete'), exit]);

    // A file can fail with no failed assertion: it may crash, hang, or end before it tests anything.
    if (failures === 0 && (status !== 0 || !results.ok || results.count === 0)) {
      const problems = results.failures.map(({ tapError, name }) => tapError ?? name);
      record({ ok: false, fullname: file, diag: { exit: status, tests: results.count, problems } });
    }
    if (failures > 0) this.#failedFiles.push(file);
    const seconds = Math.round((performance.now() - started) / 1000);
    console.log(`${failures > 0 ? 'FAIL' : 'ok  '} ${file} (${seconds} s)`);
  }

  #count({ ok, skip, fullname }) {
    const database = /\[(sqlite|postgres|mssql)\]/.exec(fullname)?.[1] ?? 'other';
    if (!this.#byDatabase.has(database)) this.#byDatabase.set(database, noCounts());
    const outcome = skip ? 'skipped' : ok ? 'passed' : 'failed';
    this.#byDatabase.get(database)[outcome]++;
    this.#total[outcome]++;
    if (skip) this.#skipReasons.set(skip, (this.#skipReasons.get(skip) ?? 0) + 1);
    return outcome;
  }

  end() {
    console.log(`\n${describeRounds()}`);
    for (const [database, counts] of [...this.#byDatabase].sort())
      console.log(`  on ${database.padEnd(8)} ${line(counts)}`);
    for (const [reason, count] of this.#skipReasons)
      console.log(`!!! SKIPPED ${count} x: ${reason}`);
    for (const file of this.#failedFiles) console.log(`!!! FAILED ${file}`);
    console.log(line(this.#total));
  }
}
