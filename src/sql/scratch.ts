// Tells T-SQL that changes only table variables and local temp tables, which end with their part.
import type { Token } from './lexer.js';
import type { Statement } from './statements.js';
import { Cursor, splitAtCommas, unquote } from './tokens.js';

function isScratch(name: Token | undefined): boolean {
  return name !== undefined && (name.kind === 'variable' || /^#(?!#)/.test(unquote(name)));
}

/** The table that `update t ... from #rows t` means by `t`. */
function aliased(name: Token, top: readonly Token[]): Token | undefined {
  const alias = unquote(name).toLowerCase();
  for (const [at, { key }] of top.entries()) {
    if (key !== 'from' && key !== 'join' && key !== ',') continue;
    const cursor = new Cursor(top, at + 1);
    const table = cursor.acceptName();
    cursor.accept('as');
    const next = cursor.peek();
    if (table && next && unquote(next).toLowerCase() === alias) return table;
  }
  return undefined;
}

/** The last part of the name of the table that a statement changes. `top` is its code outside brackets. */
export function changedTable(verb: string, top: readonly Token[]): Token | undefined {
  const cursor = new Cursor(top, top.findIndex(({ key }) => key === verb) + 1);
  cursor.acceptTop();
  cursor.acceptAny('into', 'from', 'statistics');
  const start = cursor.at;
  const name = cursor.acceptName();
  const mayBeAlias = name && cursor.at === start + 1 && (verb === 'update' || verb === 'delete');
  const from = top.findIndex(({ key }, at) => key === 'from' && at >= cursor.at);
  return (mayBeAlias && from >= 0 && aliased(name, top.slice(from))) || name;
}

function definedTables({ code }: Statement): (Token | undefined)[] {
  const cursor = new Cursor(code, 1);
  if (cursor.accept('table')) {
    cursor.accept('if', 'exists');
    const names = code[0]?.key === 'drop' ? splitAtCommas(cursor.rest(), 0) : [cursor.rest()];
    const switches = code.some(({ key }) => key === 'switch');
    return names.map((name) => (switches ? undefined : new Cursor(name).acceptName()));
  }
  while (cursor.acceptAny('unique', 'clustered', 'nonclustered', 'columnstore'));
  const isIndex = cursor.acceptAny('index', 'statistics') && cursor.acceptName();
  return [isIndex && cursor.accept('on') ? cursor.acceptName() : undefined];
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
    key === 'into' ? [new Cursor(code, at + 1).acceptName()] : [],
  );
  return (
    !hidesMore &&
    filled.every(isScratch) &&
    (verb === 'select' || isScratch(changedTable(verb, top)))
  );
}
