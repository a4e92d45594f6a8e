import { readFileSync } from 'node:fs';
import { isMap, isScalar, LineCounter, parseDocument, type Scalar } from 'yaml';
import { messageOf, SettingsError } from '../../base/errors.js';
import { decodeText } from '../../catalog/decode.js';
import { pastedFault } from '../../catalog/yaml.js';
import type { Target } from '../../databases/contract.js';
import { targetOf } from './targets.js';

export interface TenantEntry {
  readonly url: string;
  readonly target: Target;
}

/** YAML trims plain spaces around an unquoted value, but not the non-breaking ones that pasting leaves. */
function textOf({ value, type }: Scalar): string {
  return type === 'PLAIN' ? String(value).trim() : String(value);
}

/** Throws a `SettingsError` that lists every fault. No message quotes the file, which holds passwords. */
export async function readTenants(path: string, main: Target): Promise<Map<string, TenantEntry>> {
  let text: string;
  try {
    text = decodeText(readFileSync(path));
  } catch (error) {
    throw new SettingsError(`TENANTS_FILE cannot be read: ${messageOf(error)}.`);
  }
  const lineCounter = new LineCounter();
  // With this schema every value is text, so 007 is not 7.
  const { contents, errors } = parseDocument(text, {
    schema: 'failsafe',
    lineCounter,
    uniqueKeys: false,
  });
  const place = (offset = 0): string => `TENANTS_FILE ${path}:${lineCounter.linePos(offset).line}`;
  const refusal = (message: string): SettingsError => {
    const cause = pastedFault(text);
    return new SettingsError(
      cause ? `TENANTS_FILE ${path}:${cause.line}: ${cause.message}` : message,
    );
  };
  const form =
    'Write one "claim value: connection string" on each line, in quotes if it has ": " or " #".';
  if (errors[0] || (contents && !isMap(contents)))
    throw refusal(`${place(errors[0]?.pos[0])}: ${form}`);

  const tenants = new Map<string, TenantEntry>();
  const problems: string[] = [];
  for (const { key, value } of isMap(contents) ? contents.items : []) {
    const at = place(key.range[0]);
    try {
      if (!isScalar(key) || !isScalar(value)) throw new SettingsError(`${at}: ${form}`);
      if (tenants.has(textOf(key))) throw new SettingsError(`${at}: This tenant stands above too.`);
      const url = textOf(value).replace(/\$\{(\w+)\}/g, (_, name: string) => {
        if (process.env[name]) return process.env[name];
        throw new SettingsError(`${at}: The variable ${name} is not set.`);
      });
      if (url.endsWith(':memory:'))
        throw new SettingsError(`${at}: Give a file. An idle tenant is closed.`);
      tenants.set(textOf(key), { url, target: await targetOf(url, at, main) });
    } catch (error) {
      if (!(error instanceof SettingsError)) throw error;
      problems.push(error.message);
    }
  }
  if (problems.length > 0) throw refusal(problems.join('\n'));
  return tenants;
}
