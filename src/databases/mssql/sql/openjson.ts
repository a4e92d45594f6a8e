import type { ListType, RowsType, ScalarType } from '../../../sql/types.js';
import { scalarTypes } from '../../value-checks.js';
import { declaration } from './types.js';

/** `openjson` cannot yield every type, so some are read as another and cast. */
function readAs(type: ScalarType): string {
  if (type.kind === 'variant') return 'nvarchar(4000)';
  return type.kind === 'binary' && type.native ? 'varbinary(max)' : declaration(type);
}

/** Lists and row sets travel as JSON text, so they need no table type and no parameter for each item. */
export function selectFromJson(type: ListType | RowsType, source: string): string {
  const types = scalarTypes(type);
  const values = types.map((each, at) =>
    readAs(each) === declaration(each) ? `c${at}` : `cast(c${at} as ${declaration(each)})`,
  );
  const fields = types.map(
    (each, at) => `c${at} ${readAs(each)} '${type.kind === 'list' ? '$' : `$[${at}]`}'`,
  );
  return `select ${values.join(', ')} from openjson(${source}) with (${fields.join(', ')})`;
}
