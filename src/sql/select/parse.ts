import { forClause } from '../effects.js';
import type { Syntax, Token } from '../lexer.js';
import type { Statement } from '../statements.js';
import { Cursor, isAmount } from '../token-reader.js';
import { isCode, isIdentifier, keywords, SourceError, splitAtCommas } from '../tokens.js';
import { expressionOf, parseItem, sqlOf } from './items.js';
import type { Select, Term } from './model.js';

const SET_OPERATORS = keywords('union except intersect');
const AFTER_SOURCES = keywords(
  'where group having window union except intersect order limit offset fetch',
);
const SPANS_ROWS = keywords('over rollup cube grouping');
const SUFFIXES = keywords('collate asc desc nulls using');

/** The statement without the brackets that stand around all of its query. */
function unbracketed(tokens: readonly Token[], start: Token): readonly Token[] {
  const at = tokens.indexOf(start);
  const query = tokens.slice(at).filter(isCode);
  const inner = query.slice(1, -1);
  const isWhole = start.key === '(' && inner.every(({ depth }) => depth > 0);
  if (!isWhole || inner[0]?.key === 'with') return tokens;
  const inside = tokens.slice(at + 1, tokens.lastIndexOf(query.at(-1) as Token));
  const lifted = inside.map((token) => ({ ...token, depth: token.depth - 1 }));
  return unbracketed([...tokens.slice(0, at), ...lifted], lifted.find(isCode) ?? start);
}

function queryStart(code: readonly Token[]): Token | undefined {
  if (code[0]?.key !== 'with') return code[0];
  const top = code.filter(({ depth }) => depth === 0);
  return top.find(({ key }, at) => key === 'select' || (key === '(' && top[at - 1]?.key === ')'));
}

// `limit` and `offset` are also ordinary column names on some database.
function startsLimit(cursor: Cursor, syntax: Syntax): boolean {
  if (cursor.key() === 'fetch') return /^(first|next)$/.test(cursor.key(1));
  if (cursor.key() !== 'offset' && (cursor.key() !== 'limit' || syntax.procedural)) return false;
  const isNegative =
    cursor.key(1) === '-' && !/^(select|by|,|and|or|where|on|[-+*/<>=])$/.test(cursor.key(-1));
  const isCall =
    cursor.peek(1)?.kind === 'word' &&
    cursor.key(2) === '(' &&
    !/^(in|from|as|and|or)$/.test(cursor.key(1));
  return (
    isAmount(cursor.peek(1)) || isNegative || isCall || /^(all|null|case)$/.test(cursor.key(1))
  );
}

function parseTerm(tokens: readonly Token[]): Term {
  const at = tokens.findIndex(({ depth, key }, index) => {
    const rest = tokens.slice(index);
    return depth === 0 && SUFFIXES.has(key) && (key !== 'collate' || endsTerm(rest.filter(isCode)));
  });
  const end = at < 0 ? tokens.length : at;
  return {
    sql: sqlOf(tokens),
    expression: expressionOf(tokens.slice(0, end)),
    suffix: sqlOf(tokens.slice(end)).trim(),
  };
}

/** Whether this `collate` is all but the end of its term, and not inside `case` or before an operator. */
function endsTerm(code: readonly Token[]): boolean {
  const cursor = new Cursor(code, 1);
  cursor.acceptName();
  return cursor.done || SUFFIXES.has(cursor.key());
}

function sourcesIn(code: readonly Token[]): Token[][] {
  const [from] = code;
  if (from?.key !== 'from') return [];
  const sources: Token[][] = [[]];
  for (const token of code.slice(1)) {
    if (token.depth > from.depth) continue;
    if (token.depth < from.depth || AFTER_SOURCES.has(token.key)) break;
    if (/^(join|apply|,)$/.test(token.key)) sources.push([]);
    else sources.at(-1)?.push(token);
  }
  return sources;
}

/** What follows the items: `from`, `where`, and the rest. */
function parseClauses(tokens: readonly Token[]) {
  const code = tokens.filter(isCode);
  const place = (test: (cursor: Cursor) => boolean, otherwise: number): number => {
    const found = code.find(
      (token, at) => token.depth === 0 && code[at - 1]?.key !== '.' && test(new Cursor(code, at)),
    );
    return found ? tokens.indexOf(found) : otherwise;
  };
  const followsGroups = (cursor: Cursor): boolean =>
    cursor.key() === 'having' ||
    SET_OPERATORS.has(cursor.key()) ||
    (cursor.key() === 'window' && cursor.key(2) === 'as');
  const endAt = place(followsGroups, tokens.length);
  const groupAt = Math.min(
    place((cursor) => cursor.accept('group', 'by'), endAt),
    endAt,
  );
  const whereAt = Math.min(
    place((cursor) => cursor.accept('where'), groupAt),
    groupAt,
  );
  const grouping = tokens.slice(groupAt, endAt);
  const terms = grouping.slice(grouping.findIndex(({ key }) => key === 'by') + 1);
  return {
    from: sqlOf(tokens.slice(0, whereAt)),
    where: sqlOf(tokens.slice(whereAt, groupAt)),
    tail: sqlOf(tokens.slice(groupAt)),
    groups: terms.length > 0 ? splitAtCommas(terms, 0).map(expressionOf) : undefined,
  };
}

/** The first branch's `select` with its modifiers, its items, and the rest. */
function parseCore(core: readonly Token[], syntax: Syntax) {
  const code = core.filter(isCode);
  const opening = code.findIndex(({ key }) => key !== '(');
  const depth = code[opening]?.depth ?? 0;
  const select = code.findIndex((token) => token.key === 'select' && token.depth === depth);
  const cursor = new Cursor(code, select + 1);
  const distinct = cursor.accept('distinct');
  const distinctOn = distinct && cursor.accept('on');
  if (distinctOn) cursor.skipOperand();
  else cursor.accept('all');
  const top = syntax.procedural && cursor.acceptTop();
  const first = cursor.at;
  const endsItems = ({ key, depth: own }: Token): boolean =>
    own < depth ||
    (own === depth &&
      (key === 'from' || AFTER_SOURCES.has(key)) &&
      (!/^(limit|offset)$/.test(key) || startsLimit(cursor, syntax)) &&
      (key !== 'window' || cursor.key(2) === 'as') &&
      !/^(distinct|within|\.|as)$/.test(cursor.key(-1)));
  while (!cursor.done && !endsItems(cursor.peek() as Token)) cursor.next();
  const [from, to] = [first, cursor.at].map((at) => core.indexOf(code[at - 1] as Token) + 1);
  return {
    head: sqlOf(core.slice(0, from)),
    items: splitAtCommas(core.slice(from, to), depth).map((item) => parseItem(item, syntax)),
    ...parseClauses(core.slice(to)),
    sources: sourcesIn(cursor.rest()),
    modifiers: { distinct: distinct && !distinctOn, distinctOn, top },
  };
}

/** `purpose` starts the message for a statement that is no plain select: "A page". */
export function parseSelect(statement: Statement, syntax: Syntax, purpose: string): Select {
  const line = statement.code[0]?.line;
  const refuse = (reason: string): never => {
    throw new SourceError(`${purpose} cannot be derived from this query: ${reason}.`, line);
  };
  const opening = statement.verb === 'select' ? queryStart(statement.code) : undefined;
  const tokens = unbracketed(
    statement.tokens,
    opening ?? refuse('its last statement is not a select'),
  );
  const code = tokens.filter(isCode);
  const start = queryStart(code) ?? refuse('it is empty');
  const find = (test: (cursor: Cursor) => boolean): Token | undefined =>
    code.find(
      (token, at) => token.depth === 0 && code[at - 1]?.key !== '.' && test(new Cursor(code, at)),
    );
  if (find((cursor) => cursor.accept('into'))) refuse('it selects into a table');
  const ending = forClause({ ...statement, code });
  // These two change no row, so they are left out.
  if (ending && ending !== 'browse' && ending !== 'read') refuse(`it ends in "for ${ending}"`);

  const place = (token: Token | undefined, otherwise: number): number =>
    token ? tokens.indexOf(token) : otherwise;
  const hintsAt = place(
    find((cursor) => cursor.accept('option', '(')),
    tokens.length,
  );
  const endAt = place(
    find((cursor) => cursor.accept('for', ending ?? 'for')),
    hintsAt,
  );
  const limitAt = place(
    find((cursor) => startsLimit(cursor, syntax)),
    endAt,
  );
  const orderAt = place(
    find((cursor) => cursor.accept('order', 'by')),
    limitAt,
  );
  const terms = tokens.slice(orderAt, limitAt);
  const { sources, modifiers, groups, ...core } = parseCore(
    tokens.slice(place(start, 0), orderAt),
    syntax,
  );

  const lastOperator = code.findLastIndex(
    ({ key, depth }) => depth === 0 && SET_OPERATORS.has(key),
  );
  const compound = lastOperator >= 0 || start.key === '(';
  const keepsRepeats = code.some(
    ({ key, depth }, at) => depth === 0 && SET_OPERATORS.has(key) && code[at + 1]?.key === 'all',
  );
  return {
    ...core,
    with: sqlOf(tokens.slice(0, place(start, 0))),
    order:
      terms.length > 0
        ? splitAtCommas(terms.slice(terms.findIndex(({ key }) => key === 'by') + 1), 0).map(
            parseTerm,
          )
        : [],
    limit: sqlOf(tokens.slice(limitAt, endAt)),
    hints: sqlOf(tokens.slice(hintsAt)),
    traits: {
      compound,
      distinct: compound ? lastOperator >= 0 && !keepsRepeats : modifiers.distinct,
      picksRows: limitAt < endAt || (!compound && (modifiers.top || modifiers.distinctOn)),
      withTies: find((cursor) => cursor.accept('with', 'ties')) !== undefined,
      hasTop: syntax.procedural && find((cursor) => cursor.acceptTop()) !== undefined,
      groups,
      spansRows: code
        .slice(code.indexOf(start))
        .some(
          ({ key }, at, all) => SPANS_ROWS.has(key) || (key === 'all' && all[at - 1]?.key === 'by'),
        ),
      sources,
      names: code.filter(isIdentifier),
      line,
    },
  };
}
