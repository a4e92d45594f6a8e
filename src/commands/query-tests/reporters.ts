import { stringify } from 'yaml';
import type { Verdict } from './run-tests.js';

/** Each method returns the text to print, if there is any. */
export interface Reporter {
  each(verdict: Verdict, number: number): string | undefined;
  end(verdicts: readonly Verdict[]): string;
}

const indented = (text: string, by: string): string => text.replace(/^(?=.)/gm, by);
const countFailed = (verdicts: readonly Verdict[]): number =>
  verdicts.filter(({ failure }) => failure).length;

function details({ file, failure }: Verdict): string {
  return [
    `${file}:${failure?.line}: ${failure?.message}`,
    ...(failure?.diff ? [failure.diff] : []),
  ].join('\n');
}

const spec: Reporter = {
  each: (verdict) =>
    verdict.failure
      ? `FAIL ${verdict.name}\n${indented(details(verdict), '     ')}`
      : `ok   ${verdict.name}`,
  end: (verdicts) =>
    `\n${verdicts.length - countFailed(verdicts)} passed, ${countFailed(verdicts)} failed.`,
};

const tap: Reporter = {
  each({ file, name, failure }, number) {
    // After a bare #, the word "skip" would turn a failure into none.
    const title = `${file}: ${name}`.replace(/[\\#]/g, '\\$&').replace(/\s+/g, ' ');
    const lines = [
      ...(number === 1 ? ['TAP version 14'] : []),
      `${failure ? 'not ok' : 'ok'} ${number} - ${title}`,
    ];
    if (failure) lines.push(indented(`---\n${stringify({ file, ...failure })}...`, '  '));
    return lines.join('\n');
  },
  end: ({ length }) => `1..${length}`,
};

/** XML 1.0 cannot hold most control characters, even escaped. */
const escaped = (text: string): string =>
  text
    .replace(/[^\P{Cc}\t\n\r]/gu, '\uFFFD')
    .replace(/[&<>"]/g, (char) => `&#${char.charCodeAt(0)};`);

function testCase(verdict: Verdict): string {
  const { file, name, ms, failure } = verdict;
  const head = `    <testcase name="${escaped(name)}" classname="${escaped(file)}" time="${(ms / 1000).toFixed(3)}"`;
  return failure
    ? `${head}>\n      <failure message="${escaped(failure.message)}">${escaped(details(verdict))}</failure>\n    </testcase>`
    : `${head}/>`;
}

const junit: Reporter = {
  each: () => undefined,
  end(verdicts) {
    const counts = (own: readonly Verdict[]): string =>
      `tests="${own.length}" failures="${countFailed(own)}"`;
    const suites = [...new Set(verdicts.map(({ file }) => file))].flatMap((file) => {
      const own = verdicts.filter((verdict) => verdict.file === file);
      return [
        `  <testsuite name="${escaped(file)}" ${counts(own)}>`,
        ...own.map(testCase),
        '  </testsuite>',
      ];
    });
    return [
      '<?xml version="1.0" encoding="UTF-8"?>',
      `<testsuites ${counts(verdicts)}>`,
      ...suites,
      '</testsuites>',
    ].join('\n');
  },
};

export const REPORTERS = { spec, tap, junit };
