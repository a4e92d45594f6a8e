// Compares dates and UUIDs by value. SQLite stores them as text, in whatever format they were
// written, while a reply always shows one format. Without these rewrites, a value from a reply
// might not find its own row again.
import type { Token } from '../../../sql/lexer.js';
import { isIdentifier, keywords } from '../../../sql/tokens.js';
import { itemsOf, mirrored, spelledOut, variableOf } from './comparisons.js';
import type { Comparison, Operand } from './comparisons.js';
import type { Edits } from './edits.js';

/**
 * The name of a SQL function that each session defines. It converts a date or time to a comparable
 * format.
 */
export const COMPARED = 'gateway_compared';

/** Returns a parameter's kind if it is a date, a time or a UUID, and otherwise `undefined`. */
type KindOf = (variable: Token | undefined) => string | undefined;

const KEEPS_FORM = keywords('min max coalesce ifnull date time datetime');

/** The SQL for a list's item in the other format that it is often stored in, if there is one. */
export function otherForm(kind: string, item: string): string | undefined {
  if (kind === 'uuid') return `upper(${item})`;
  return kind === 'datetime' ? `replace(${item}, 'T', ' ')` : undefined;
}

function isColumn(operand: Operand): boolean {
  const isPath = operand.every((token, at) => (at % 2 ? token.key === '.' : isIdentifier(token)));
  const isCall = KEEPS_FORM.has(operand[0]?.key ?? '') && itemsOf(operand.slice(1)) !== undefined;
  return (
    operand.length > 0 && (isPath || isCall) && operand.every(({ kind }) => kind !== 'variable')
  );
}

const compared = (sql: string, kind: string): string =>
  kind === 'uuid' ? `lower(${sql})` : `${COMPARED}(${sql}, '${kind}')`;

/**
 * Conditions that let an index be used. Every format starts with the day, or for a time with the
 * hour and minute, so the column must lie in a range around that prefix.
 */
function bounds(column: string, sign: string, value: string, kind: string): string[] {
  const start = `substr(${value}, 1, ${kind === 'time' ? 5 : 10})`;
  // In another offset, the same moment is at most two days off.
  const [least, most] =
    kind === 'datetimeoffset'
      ? ['-2', '+2'].map((days) => `coalesce(date(${start}, '${days} day'), ${start})`)
      : [start, start];
  return [
    ...(/^(=|>)/.test(sign) ? [`${column} >= ${least}`] : []),
    ...(/^(==?|<=?)$/.test(sign) ? [`${column} < ${most} || '~'`] : []),
  ];
}

/** Whether a column is among a list of dates or times, in whatever form it is stored. */
export function amongMoments(column: string, list: string, kind: string): string {
  const ofItems = (sql: string): string => `(select ${sql} from json_each(${list}))`;
  // The column may be called `value` too, so it stays outside the subqueries.
  return [
    ...bounds(column, '>=', ofItems('min(value)'), kind),
    ...bounds(column, '<=', ofItems('max(value)'), kind),
    `${compared(column, kind)} in ${ofItems(compared('value', kind))}`,
  ].join(' and ');
}

class Forms {
  constructor(
    private readonly edits: Edits,
    private readonly kindOf: KindOf,
  ) {}

  test(left: Operand, sign: string, right: Operand): string | undefined {
    return (
      this.ofColumn(left, sign, right) ??
      this.ofColumn(right, mirrored(sign), left) ??
      this.ofRow(left, sign, right)
    );
  }

  private kind(column: Operand, value: Operand | undefined): string | undefined {
    return value && isColumn(column) ? this.kindOf(variableOf(value)) : undefined;
  }

  private ofColumn(left: Operand, sign: string, right: Operand): string | undefined {
    const kind = this.kind(left, right);
    if (!kind) return undefined;
    const [column, value] = [this.edits.sql(left), this.edits.sql(right)];
    const exact = `${compared(column, kind)} ${sign} ${compared(value, kind)}`;
    if (right.length > 1) return exact;
    if (kind !== 'uuid') return [...bounds(column, sign, value, kind), exact].join(' and ');
    if (/^[<>]=?$/.test(sign)) return undefined;
    return `${column} ${sign.startsWith('=') ? 'in' : 'not in'} (${value}, upper(${value}))`;
  }

  /** Handles row values, such as `(at, id) > (@at, @id)`. */
  private ofRow(left: Operand, sign: string, right: Operand): string | undefined {
    const [columns = [], values = []] = [itemsOf(left), itemsOf(right)];
    const kinds = columns.map((column, at) => this.kind(column, values[at]));
    const hasMoment = kinds.some((kind) => kind && kind !== 'uuid');
    if (columns.length < 2 || columns.length !== values.length || !hasMoment) return undefined;
    const [column, value] = [columns, values].map((row) => this.edits.sql(row[0] as Operand));
    const row = (items: readonly Operand[]): string[] =>
      items.map((item, at) => {
        const [sql, kind] = [this.edits.sql(item), kinds[at]];
        return kind && kind !== 'uuid' ? compared(sql, kind) : sql;
      });
    const exact = `(${row(columns).join(', ')}) ${sign} (${row(values).join(', ')})`;
    const [kind] = kinds;
    if (kind && kind !== 'uuid' && values[0]?.length === 1) {
      return [...bounds(column as string, sign, value as string, kind), exact].join(' and ');
    }
    return exact;
  }
}

/**
 * Rewrites a comparison of a column with a date, time or UUID parameter. Returns false for any
 * other.
 */
export function compareForms(comparison: Comparison, edits: Edits, kindOf: KindOf): boolean {
  const { code, left, operator, rights } = comparison;
  if (!code.some(kindOf)) return false;
  const forms = new Forms(edits, kindOf);
  const isFormed = (right: Operand): boolean => forms.test(left, '=', right) !== undefined;
  if (!(operator === 'in' ? rights.every(isFormed) : rights.some(isFormed))) return false;
  const test = (sign: string, right: Operand): string =>
    forms.test(left, sign, right) ?? `${edits.sql(left)} ${sign} ${edits.sql(right)}`;
  edits.replace(code, spelledOut(comparison, test));
  return true;
}
