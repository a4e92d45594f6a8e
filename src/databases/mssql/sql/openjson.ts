import type { ListType, RowsType, ScalarType, TextType } from '../../../sql/types.js';
import { scalarTypes } from '../../value-checks.js';
import { fromPassed } from './passed-values.js';
import type { Setting } from './setting.js';
import { declaration } from './types.js';

/** `openjson` cannot yield every type, so some are read as another and cast. */
function readAs(type: ScalarType): string {
  if (type.kind === 'variant') return 'nvarchar(4000)';
  return type.kind === 'binary' && type.native ? 'varbinary(max)' : declaration(type);
}

/**
 * A column of `openjson` has the database's collation, which clashes with any other. Text that is
 * made from bytes takes the collation of whatever it is compared with, as a parameter does.
 */
function coercibleSelect(type: TextType, source: string): string {
  const text = `cast(cast(c0 as varbinary(max)) as nvarchar(max))`;
  return `select cast(${text} as ${declaration(type)}) from openjson(${source}) with (c0 nvarchar(max) '$')`;
}

/** The select list, and the `with` clause of `openjson`. `isPassed`: another step wrote the JSON. */
export function jsonColumns(
  types: readonly ScalarType[],
  pathOf: (at: number) => string,
  setting: Setting,
  isPassed: boolean,
): { values: string; fields: string } {
  const columns = types.map((type, at) => {
    const passed = isPassed ? fromPassed(`c${at}`, type, setting) : undefined;
    const value =
      readAs(type) === declaration(type) ? `c${at}` : `cast(c${at} as ${declaration(type)})`;
    return [passed ?? value, `c${at} ${passed ? 'nvarchar(max)' : readAs(type)} '${pathOf(at)}'`];
  });
  const [values = '', fields = ''] = [0, 1].map((at) =>
    columns.map((column) => column[at]).join(', '),
  );
  return { values, fields };
}

/** Lists and row sets travel as JSON text, so they need no table type and no parameter for each item. */
export function selectFromJson(
  type: ListType | RowsType,
  source: string,
  setting: Setting,
  isPassed = false,
): string {
  // Babelfish has no such clash, and would lose what its code page lacks.
  if (type.kind === 'list' && type.item.kind === 'text' && !setting.babelfish) {
    return coercibleSelect(type.item, source);
  }
  const pathOf = (at: number): string => (type.kind === 'list' ? '$' : `$[${at}]`);
  const { values, fields } = jsonColumns(scalarTypes(type), pathOf, setting, isPassed);
  return `select ${values} from openjson(${source}) with (${fields})`;
}
