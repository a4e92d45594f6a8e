import { styleText } from 'node:util';
import type { ValidationEntry } from '../public-types.js';
import { validate } from '../validate.js';
import { readSettings, withGateway, type Flags } from './context.js';

function paint(color: 'green' | 'red' | 'yellow' | 'dim', text: string): string {
  return process.stdout.isTTY && process.stdout.hasColors() ? styleText(color, text) : text;
}

/** Printed as each query ends, so that a long run shows how far it is. */
function printEntry(
  { name, file, ms, error, warnings }: ValidationEntry,
  done: number,
  total: number,
): void {
  const mark = error
    ? paint('red', 'FAIL')
    : warnings.length > 0
      ? paint('yellow', 'warn')
      : paint('green', 'ok  ');
  const progress = `${String(done).padStart(String(total).length)}/${total}`;
  const indent = ' '.repeat(progress.length + 6);
  console.log(`${paint('dim', progress)} ${mark} ${name} ${paint('dim', `${Math.round(ms)} ms`)}`);
  if (error) console.log(`${indent}${file}${error.line ? `:${error.line}` : ''}: ${error.message}`);
  for (const warning of warnings) console.log(`${indent}${warning}`);
}

export function validateCommand(flags: Flags): Promise<void> {
  return withGateway(readSettings(flags), flags, async (gateway) => {
    const report = await validate(gateway, flags.json ? undefined : printEntry);
    const failed = report.queries.filter(({ ok }) => !ok).map(({ name }) => name);
    const names =
      failed.length > 0
        ? `: ${failed.slice(0, 20).join(', ')}${failed.length > 20 ? ', ...' : ''}`
        : '.';
    console.log(
      flags.json
        ? JSON.stringify(report, null, 2)
        : `\n${report.passed} passed, ${report.failed} failed${names}`,
    );
    if (!report.ok) process.exitCode = 1;
  });
}
