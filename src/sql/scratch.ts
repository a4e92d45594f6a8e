// Recognizes T-SQL that changes only table variables and local temp tables. Those are gone when the
// query ends, so such a query still counts as a read.
import type { Token } from './lexer.js';
import type { Statement } from './statements.js';
import { splitAtCommas, TokenReader, unquote } from './tokens.js';

function isScratch(name: Token | undefined): boolean {
  return name !== undefined && (name.kind === 'variable' || /^#(?!#)/.test(unquote(name)));
}

/** The table that `update t ... from #rows t` means by `t`. */
function aliased(name: Token, top: readonly Token[]): Token | undefined {
  const alias = unquote(name).toLowerCase();
  for (const [at, { key }] of top.entries()) {
    if (key !== 'from' && key !== 'join' && key !== ',') continue;
    const reader = new TokenReader(top, at + 1);
    const table = reader.acceptName();
    reader.accept('as');
    const next = reader.peek();
    if (table && next && unquote(next).toLowerCase() === alias) return table;
  }
  return undefined;
}

/** The table that a statement changes, without its schema. `top` is its code outside brackets. */
export function changedTable(verb: string, top: readonly Token[]): Token | undefined {
  const reader = new TokenReader(top, top.findIndex(({ key }) => key === verb) + 1);
  reader.acceptTop();
  reader.acceptAny('into', 'from', 'statistics');
  const start = reader.at;
  const name = reader.acceptName();
  const mayBeAlias = name && reader.at === start + 1 && (verb === 'update' || verb === 'delete');
  const from = top.findIndex(({ key }, at) => key === 'from' && at >= reader.at);
  return (mayBeAlias && from >= 0 && aliased(name, top.slice(from))) || name;
}

function definedTables({ code }: Statement): (Token | undefined)[] {
  const reader = new TokenReader(code, 1);
  if (reader.accept('table')) {
    reader.accept('if', 'exists');
    const names = code[0]?.key === 'drop' ? splitAtCommas(reader.rest(), 0) : [reader.rest()];
    const switches = code.some(({ key }) => key === 'switch');
    return names.map((name) => (switches ? undefined : new TokenReader(name).acceptName()));
  }
  while (reader.acceptAny('unique', 'clustered', 'nonclustered', 'columnstore'));
  const isIndex = reader.acceptAny('index', 'statistics') && reader.acceptName();
  return [isIndex && reader.accept('on') ? reader.acceptName() : undefined];
}

export function changesOnlyScratch(statement: Statement): boolean {
  const { verb, code } = statement;
  if (/^(create|alter|drop|truncate)$/.test(verb)) return definedTables(statement).every(isScratch);
  if (!/^(select|insert|update|delete|merge)$/.test(verb)) return false;
  // A procedure may write, and so does `insert into @t select ... from (delete ...) d`.
  const hidesMore = code.some(
    ({ key, depth }) =>
      /^exec(ute)?$/.test(key) || (depth > 0 && /^(insert|update|delete|merge)$/.test(key)),
  );
  const top = code.filter(({ depth }) => depth === 0);
  const filled = code.flatMap(({ key }, at) =>
    key === 'into' ? [new TokenReader(code, at + 1).acceptName()] : [],
  );
  return (
    !hidesMore &&
    filled.every(isScratch) &&
    (verb === 'select' || isScratch(changedTable(verb, top)))
  );
}
