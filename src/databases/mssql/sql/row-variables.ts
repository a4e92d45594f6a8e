// A source of one row waits in variables, which cost far less than a temp table does. They need the
// types of its columns, so each batch has the server say those, and the gateway compares them.
import { enclosed, UNSHOWN } from '../../../sql/select/enclose.js';
import { addedItem, print, type KnownColumn } from '../../../sql/select/model.js';
import { parseSelect } from '../../../sql/select/parse.js';
import { inPlaceOf, type Statement } from '../../../sql/statements.js';
import type { Step } from '../../contract.js';
import { runsForEach, showsOneRow } from '../../links.js';
import { mssql } from './dialect.js';
import { PLACE, valuesIn, type Keeping, type Wanted } from './keeping.js';
import { isPlain } from './statement.js';

/** The last column of the empty result set that says which columns a source has. */
export const COLUMNS = 'gateway_columns';

export interface RowVariable {
  readonly column: string;
  /** It holds every value of the column. `undefined` where no variable would. */
  readonly type?: string;
}

/** By step. */
export type RowVariables = ReadonlyMap<number, readonly RowVariable[]>;

const { syntax } = mssql;

/** Whether the step is a source that is one select, of which the reply shows one row. */
export function givesOneRow(step: Step): boolean {
  const { feeds, statements } = step;
  return (
    feeds.length > 0 &&
    statements.length === 1 &&
    isPlain(step) &&
    showsOneRow(step, 0) &&
    !runsForEach(step) &&
    // It cannot stand in a derived table.
    !statements[0]?.code.some(
      ({ key }, at, code) => key === 'next' && code[at + 1]?.key === 'value',
    )
  );
}

/** Gives the select's columns, and does not run it. */
export function askingColumns(statement: Statement, known?: readonly KnownColumn[]): Statement {
  const rows = enclosed(parseSelect(statement, syntax, 'A column'), mssql, known);
  // Babelfish looks a computed decimal up by its place in the derived table, and crashes if that has shifted.
  const items = [...rows.items, addedItem(`0 as ${COLUMNS}`)];
  return inPlaceOf(statement, print({ ...rows, head: 'select top 0', items, order: [] }), syntax);
}

/** `index` is the step's place in its batch. */
export function inVariables(
  { statements, expected, known }: Step,
  index: number,
  wanted: readonly Wanted[],
  variables: readonly RowVariable[],
): Keeping {
  const statement = statements[0] as Statement;
  const select = parseSelect(statement, syntax, 'A column');
  const count = `@gateway_row_${index}`;
  const each = (text: (name: string, column: string, type?: string) => string): string =>
    variables
      .map(({ column, type }, at) => text(`${count}_${at}`, mssql.quote(column), type))
      .join(', ');
  const texts = [
    print({
      ...enclosed(select, mssql, known?.[0]),
      // A second row is an error, which the gateway must get to see.
      head: `select top ${expected?.[0]?.rows === 'one' ? 2 : 1}`,
      items: [addedItem(each((name, column, type) => `${name} = cast(${column} as ${type})`))],
    }),
    `set ${count} = @@rowcount`,
    `select ${each((name) => name)} from (values (1), (2)) as ${UNSHOWN}rows (n) where n <= ${count}`,
  ];
  return {
    statements: texts.map((text) => inPlaceOf(statement, text, syntax)),
    declarations: `declare ${count} int, ${each((name, _, type) => `${name} ${type}`)}; `,
    table: `(select ${each((name, column) => `${name} as ${column}`)}, 1 as ${PLACE} where ${count} > 0) as gateway_kept`,
    values: valuesIn(select, wanted),
  };
}
