import { readFileSync, statSync } from 'node:fs';
import { messageOf, SettingsError } from '../base/errors.js';
import { ownVariables } from '../base/settings.js';
import { decodeText } from '../catalog/decode.js';

// The usual parsers cut a value at any # and turn the \n of `host\name` into a line break,
// which silently ruins connection strings.
const LINE =
  /^\s*(?:export\s+|set\s+)?([\p{L}\p{M}\p{N}_.-]+)\s*=\s*(?:"(.*)"|'(.*)'|(.*?))(?:\s+#.*|\s*)$/u;

function readLines(path: string): string[] {
  try {
    return decodeText(readFileSync(path)).split('\n');
  } catch (error) {
    throw new SettingsError(`${path} cannot be read: ${messageOf(error)}.`);
  }
}

/** The gateway's variables in a `.env` file, if there is one. Other programs' lines are ignored. */
export function readEnvFile(path: string): Record<string, string> {
  if (!statSync(path, { throwIfNoEntry: false })?.isFile()) return {};
  const variables = new Map<string, string>();
  for (const [at, line] of readLines(path).entries()) {
    const [, name, double, single, bare] = LINE.exec(line) ?? [];
    const firstWord = /^\s*(\w+)/.exec(line)?.[1] ?? '';
    const isOurs =
      Object.keys(ownVariables({ [(name ?? firstWord).toUpperCase()]: 'set' })).length > 0;
    if (!isOurs) continue;
    if (name === undefined || /^["']/.test(bare ?? '')) {
      throw new SettingsError(
        `${path}:${at + 1}: Write NAME=value on one line, and close any quote.`,
      );
    }
    variables.set(
      name.toUpperCase(),
      double ?? single ?? (/=\s+#/.test(line) && bare?.startsWith('#') ? '' : (bare ?? '')),
    );
  }
  return ownVariables(Object.fromEntries(variables));
}
