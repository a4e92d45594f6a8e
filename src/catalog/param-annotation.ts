import { didYouMean } from '../base/suggest.js';
import { tokenize, type Syntax } from '../sql/lexer.js';
import { isCode, SourceError } from '../sql/tokens.js';
import { parseJson } from '../values/parameters/json.js';
import type { Options } from '../values/parameters/options.js';
import { typeFromTokens } from './declarations.js';

const FLAGS = ['optional', 'nullable', 'output'];
const VALUED = [
  'default',
  'sample',
  'min',
  'max',
  'minItems',
  'maxItems',
  'pattern',
  'enum',
  'claim',
];
const FIRST_OPTION = /(?:^|\s)(?:optional\b|nullable\b|output\b|\w+\s*=|--)/i;

/** Where the JSON string, array or object at the start of the text ends. */
function endOfJson(text: string): number {
  let depth = 0;
  for (const { 0: piece, index } of text.matchAll(/"(?:[^"\\]|\\.)*"|[[\]{}]/g)) {
    if (!piece.startsWith('"')) depth += piece === '[' || piece === '{' ? 1 : -1;
    if (depth === 0) return index + piece.length;
  }
  return text.length;
}

function readValue(key: string, written: string): unknown {
  if (written === '') throw new SourceError(`${key}= needs a value.`);
  if (key === 'pattern' && /^\/.*\/[a-z]*$/.test(written) && /^\/\^|\$\/[a-z]*$/.test(written)) {
    throw new SourceError('Write the pattern without the slashes around it.');
  }
  if ((key === 'pattern' || key === 'claim') && !written.startsWith('"')) return written;
  try {
    return parseJson(written);
  } catch (error) {
    if (/^\[[^[\]{}"]+\]$/.test(written)) {
      return written
        .slice(1, -1)
        .split(',')
        .map((word) => readValue(key, word.trim()));
    }
    if (/^["[{]/.test(written)) {
      throw new SourceError(
        `The value of ${key} is not JSON: ${(error as SyntaxError).message}.${written.includes('\\') ? ' Within quotes, double each backslash.' : ''}`,
      );
    }
    return written === 'NULL' ? null : (/^N?'(.*)'$/.exec(written)?.[1] ?? written);
  }
}

/** Reads `NAME [TYPE] [OPTIONS] [-- description]`. */
export function readParam(text: string, syntax: Syntax): { name: string; options: Options } {
  const [, name, after = ''] = /^@?([\p{L}\p{N}_$#]+)(\s.*|)$/u.exec(text) ?? [];
  if (!name) throw new SourceError('Write "@param NAME [TYPE] [OPTIONS]".');
  if (/^[^=]*\s=/.test(after) && !new RegExp(`(${VALUED.join('|')})\\s+=`, 'i').test(after)) {
    throw new SourceError('Give a value as default=VALUE or sample=VALUE.');
  }
  const optionsAt = FIRST_OPTION.exec(after)?.index ?? after.length;
  const typeTokens = tokenize(after.slice(0, optionsAt), syntax).filter(isCode);
  const options: Record<string, unknown> = {};
  if (typeTokens.length > 0) {
    const last = typeTokens.at(-1)?.key ?? '';
    const meant = didYouMean(last, FLAGS);
    if (meant) throw new SourceError(`"${last}" is not an option of @param.${meant}`);
    const words = typeTokens.filter(({ kind, depth }) => kind === 'word' && depth === 0);
    if (words.length > 2 && !/^(zone|varying)$/.test(words.at(-1)?.key ?? ''))
      throw new SourceError('Put a description after "--".');
    options.type = typeFromTokens(typeTokens);
  }

  for (let rest = after.slice(optionsAt).trim(); rest; rest = rest.trimStart()) {
    if (rest.startsWith('--'))
      return { name, options: { ...options, description: rest.slice(2).trim() } };
    const [opening = '', word = '', equals] = /^([^\s=]*)(\s*=\s*)?/.exec(rest) ?? [];
    const key = [...FLAGS, ...VALUED].find((known) => known.toLowerCase() === word.toLowerCase());
    if (!key) {
      const advice =
        didYouMean(word, [...FLAGS, ...VALUED]) ||
        ' Quote a value that has a space, and put a description after "--".';
      throw new SourceError(`"${word}" is not an option of @param.${advice}`);
    }
    if (key in options) throw new SourceError(`${key} is given twice.`);
    if (FLAGS.includes(key) === Boolean(equals)) {
      throw new SourceError(equals ? `${key} takes no value.` : `Write ${key}=VALUE.`);
    }
    rest = rest.slice(opening.length);
    if (!equals) {
      options[key] = true;
      continue;
    }
    const isJson = rest.startsWith('"') || (key !== 'pattern' && /^[[{]/.test(rest));
    const end = isJson ? endOfJson(rest) : (/^(N?'[^']*'|\S*)/.exec(rest)?.[0].length ?? 0);
    options[key] = readValue(key, rest.slice(0, end));
    rest = rest.slice(end);
  }
  return { name, options };
}
