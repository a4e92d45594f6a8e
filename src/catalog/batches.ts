// `GO`, with which SSMS divides a file into batches.
import type { Syntax, Token } from '../sql/lexer.js';
import { splitStatements, type Statement } from '../sql/statements.js';
import { isCode, keywords, TokenReader, unquote } from '../sql/tokens.js';
import type { Report } from './definitions.js';

/** Every session of the gateway has these on already. */
const ALWAYS_ON = keywords(`
  ansi_nulls quoted_identifier ansi_padding ansi_warnings arithabort concat_null_yields_null
`);

/** Each `GO` that stands alone on a line, with the count or the semicolon that may follow it. */
function separators(tokens: readonly Token[]): (readonly [go: Token, ...Token[]])[] {
  const code = tokens.filter(isCode);
  return code.flatMap((token, at) => {
    if (token.key !== 'go' || token.depth > 0 || code[at - 1]?.line === token.line) return [];
    const rest = code.slice(at + 1, at + 3).filter(({ line }) => line === token.line);
    return rest.every(({ kind, key }) => kind === 'number' || key === ';')
      ? [[token, ...rest] as const]
      : [];
  });
}

/** The tokens with a semicolon for each separator. */
export function withoutSeparators(tokens: readonly Token[]): Token[] {
  const dropped = new Set(separators(tokens).flat());
  return tokens.map((t): Token => (dropped.has(t) ? { ...t, kind: 'symbol', key: ';' } : t));
}

/** The batches at the start of a body that only choose a database and set options. */
export interface Preamble {
  /** The index of the first token after it. */
  readonly end: number;
  /** Its `set` statements, without those for options that are on anyway. */
  readonly statements: readonly Statement[];
  readonly database?: { readonly name: string; readonly line: number };
}

function isNeedless({ code }: Statement): boolean {
  const reader = new TokenReader(code, 1);
  while (ALWAYS_ON.has(reader.key()) || reader.key() === ',') reader.next();
  return code[0]?.key === 'use' || (reader.accept('on') && reader.done);
}

export function readPreamble(tokens: readonly Token[], from: number, syntax: Syntax): Preamble {
  const all: Statement[] = [];
  let end = from;
  const lastCode = tokens.findLastIndex(isCode);
  for (const [go, ...rest] of syntax.goSeparator ? separators(tokens.slice(from)) : []) {
    const next = tokens.indexOf(rest.at(-1) ?? go, end) + 1;
    const batch = splitStatements(tokens.slice(end, tokens.indexOf(go, end)), syntax);
    const isSetup = ({ verb, code }: Statement): boolean =>
      verb === 'use' || (verb === 'set' && code[1]?.kind === 'word');
    if (!batch.every(isSetup) || next > lastCode) break;
    all.push(...batch);
    end = next;
  }
  const name = all.findLast(({ verb }) => verb === 'use')?.code[1];
  return {
    end,
    statements: all
      .filter((each) => !isNeedless(each))
      .map((each) => ({ ...each, terminator: ';' })),
    database: name && { name: unquote(name), line: name.line },
  };
}

/** The statements of the one batch that these tokens must be. A final `GO` is dropped. */
export function readBatch(tokens: readonly Token[], syntax: Syntax, report: Report): Statement[] {
  let end = tokens.length;
  for (const [go, count] of separators(tokens).reverse()) {
    const at = tokens.indexOf(go);
    const isLast = tokens.slice(at, end).every((token) => !isCode(token) || token.line === go.line);
    if (isLast && count?.kind !== 'number') end = at;
    else report('A query is one batch. Remove GO, or move the setup above "-- @query".', go.line);
  }
  return splitStatements(tokens.slice(0, end), syntax);
}
