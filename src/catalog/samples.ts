import type { Token } from '../sql/lexer.js';
import { splitAtCommas, unquote } from '../sql/tokens.js';
import { isJson, isTemporal, type RowsType, type SqlType } from '../sql/types.js';
import { ExactNumber, parseJson } from '../values/parameters/json.js';
import { plainDecimal } from '../values/parameters/numbers.js';
import { fromLiteral } from '../values/parameters/options.js';

/** The value of a SQL literal; `undefined` for an expression, which only the database can tell. */
export function literalOf(code: readonly Token[]): unknown {
  const [first, second] = code;
  if (!first) return undefined;
  if (first.key === '(' && code.at(-1)?.key === ')') return literalOf(code.slice(1, -1));
  if (first.key === 'cast')
    return literalOf(
      code.slice(
        2,
        code.findLastIndex((t) => t.key === 'as'),
      ),
    );
  const text = code.map((token) => token.text).join('');
  if (/^0x([\da-f]{2})*$/i.test(text)) return Buffer.from(text.slice(2), 'hex').toString('base64');
  const number = plainDecimal(text.replace('$', ''));
  if (number !== undefined) return new ExactNumber(number);
  if (second) return undefined;
  if (first.kind === 'string') return unquote(first);
  if (first.key === 'null') return null;
  return first.key === 'true' || first.key === 'false' ? first.key === 'true' : undefined;
}

/** A literal as a caller would send it: T-SQL also reads `19960704` and `1996-07-04 10:00 +02:00`. */
export function asSample(type: SqlType, literal: unknown): unknown {
  if (typeof literal === 'string' && isTemporal(type)) {
    return literal
      .replace(/^(\d{4})\/?(\d\d)\/?(\d\d)\b/, '$1-$2-$3')
      .replace(/ (?=[+-]\d\d:\d\d$)/, '')
      .replace(' ', 'T');
  }
  if (typeof literal === 'string' && (isJson(type) || type.kind === 'list')) {
    try {
      return parseJson(literal);
    } catch {
      return undefined;
    }
  }
  return fromLiteral(type, literal);
}

/** The rows of `insert into @lines [(columns)] values (...), (...)`, given what follows the name. */
export function insertedRows(type: RowsType, code: readonly Token[]): Map<string, unknown>[] {
  const values = code.findIndex((token) => token.key === 'values');
  if (values < 0) return [];
  const listed = code.slice(0, values).filter((token) => token.depth > 0 && token.key !== ',');
  const names = listed.length > 0 ? listed.map(unquote) : type.columns.map(({ name }) => name);
  return splitAtCommas(code.slice(values + 1), 0).map((row) => {
    const cells = splitAtCommas(row.slice(1, -1), 1).map((cell, at) => {
      const name = names[at] ?? '';
      const column = type.columns.find((known) => known.name.toLowerCase() === name.toLowerCase());
      return [name, column && asSample(column.type, literalOf(cell))] as const;
    });
    return new Map(cells);
  });
}
