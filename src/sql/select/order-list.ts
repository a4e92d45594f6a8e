import type { Token } from '../lexer.js';
import { unquote } from '../tokens.js';
import type { ResultColumn, ResultColumns } from './columns.js';
import { addedTerm, type Expression, type SelectRules, type Term } from './model.js';

/** An `order by` being put together. It names no column twice, which SQL Server refuses. */
export class OrderList {
  readonly terms: Term[] = [];
  private readonly used = new Set<ResultColumn | string>();
  /** Columns that a term may stand for, where a join repeats their name. */
  private readonly doubtful = new Set<ResultColumn>();

  constructor(
    private readonly columns: ResultColumns,
    private readonly rules: SelectRules,
  ) {}

  /** By its place where that is known, since a name may be a table's column too. */
  addColumn(column: ResultColumn, suffix = ''): void {
    if (this.isNew(column)) this.add(this.reference(column), suffix);
  }

  /** A column that a star is taken to bring. */
  addName(name: Token, suffix: string): void {
    if (this.isNew(unquote(name).toLowerCase())) this.add(name.text, suffix);
  }

  addTieBreaker(column: ResultColumn): void {
    if (!this.rules.strictDerivedTables || !this.doubtful.has(column)) this.addColumn(column);
  }

  /** A term of the select's own order, as it was written. */
  addOwn(term: Term): void {
    if (this.admits(term)) this.terms.push(term);
  }

  /** The same for use outside the select. False if no result column stands for it. */
  addOutside(
    term: Term,
    namesResultColumn: boolean,
    nameOf: (column: ResultColumn) => string,
  ): boolean {
    const expression = term.expression as Expression;
    const column = this.columns.orderedBy(expression);
    const isPlace = expression.code.length === 1 && expression.code[0]?.kind === 'number';
    if (!column && !isPlace && !namesResultColumn && !this.columns.covers(expression)) return false;
    const hasCollation = /^collate/i.test(term.suffix);
    const sql = column
      ? hasCollation
        ? nameOf(column)
        : this.reference(column)
      : (expression.code.at(-1)?.text ?? '');
    if (this.admits(term)) this.add(sql, term.suffix);
    return true;
  }

  private admits({ expression, suffix }: Term): boolean {
    // With a collation of its own, a term orders otherwise than its column does.
    if (!expression || /^collate/i.test(suffix)) return true;
    const column = this.columns.orderedBy(expression);
    if (column) return this.isNew(column);
    for (const namesake of this.columns.namesakes(expression)) this.doubtful.add(namesake);
    if (!this.columns.covers(expression) || this.columns.isComplete) return true;
    return (
      this.isNew(unquote(expression.code.at(-1) as Token).toLowerCase()) ||
      this.isAmbiguous(expression)
    );
  }

  /** `a.id` and `b.id` are two columns, though a star gives them one name. */
  private isAmbiguous({ code }: Expression): boolean {
    const name = unquote(code.at(-1) as Token).toLowerCase();
    return this.terms.some(({ expression }) => {
      const last = expression?.code.at(-1);
      return last !== undefined && unquote(last).toLowerCase() === name;
    });
  }

  private reference({ place, item, name }: ResultColumn): string {
    if (place !== undefined) return String(place);
    return item?.name && item.name.kind !== 'string' ? item.name.text : this.rules.quote(name);
  }

  private add(sql: string, suffix: string): void {
    this.terms.push(addedTerm(`${sql} ${suffix}`));
  }

  private isNew(column: ResultColumn | string): boolean {
    return !this.used.has(column) && this.used.add(column).has(column);
  }
}
