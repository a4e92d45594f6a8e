// One step's column as another step's parameter. The column's type is not known, so this SQL must suit any.
import {
  isJson,
  isTemporal,
  isTextual,
  type ListType,
  type RowsType,
  type ScalarType,
  type TextType,
} from '../../../sql/types.js';
import { scalarTypes } from '../../value-checks.js';
import type { Setting } from './compile.js';
import { declaration } from './types.js';

const EXACT = 'collate Latin1_General_BIN2';

const holdsText = (type: ScalarType): boolean => isTextual(type) || isJson(type);

/** Style 126 gives dates as ISO 8601, and money with every digit. Babelfish does both with no style. */
function asText(sql: string, { babelfish }: Setting): string {
  return babelfish ? `cast(${sql} as nvarchar(max))` : `convert(nvarchar(max), ${sql}, 126)`;
}

/** The value as `type`, and the condition under which that is not the same value. */
export function conversion(
  sql: string,
  type: ScalarType,
  setting: Setting,
  isUndeclared = false,
): { value: string; changes?: string } {
  const { babelfish } = setting;
  let text = asText(sql, setting);
  if (type.kind === 'text' || isJson(type)) {
    // A reply shows a UUID in lower case. Nothing else has 36 characters in 16 bytes.
    if (type.kind === 'text' && (type.length ?? 36) >= 36) {
      text = `(case when datalength(${sql}) = 16 and len(${text}) = 36 then lower(${text}) else ${text} end)`;
    }
    const value = `cast(${text} collate database_default as ${declaration(type)})`;
    const tests = [
      declaration(type) !== 'nvarchar(max)' &&
        `rtrim(cast(${value} as nvarchar(max))) ${EXACT} <> rtrim(${text})`,
      // The query will read it back from the text, in which a float has lost its 17th digit.
      isUndeclared && !babelfish && `${sql} <> ${text}`,
    ];
    return { value, changes: tests.filter(Boolean).join(' or ') || undefined };
  }
  // Babelfish's `try_cast` loses values. There, what cannot be converted is an error of its own.
  const value = `${babelfish ? '' : 'try_'}cast(${sql} as ${declaration(type)})`;
  const isLost = `${sql} is not null and ${value} is null`;
  if (/^(float|xml|variant)$/.test(type.kind) || (type.kind === 'binary' && type.native))
    return { value, changes: isLost };
  // A `datetime` that is shown as .003 compares as .0033333.
  const asShown =
    isTemporal(type) && type.kind === 'datetime' && !babelfish
      ? ` and try_cast(${text} as datetimeoffset) <> ${value}`
      : '';
  return { value, changes: `${isLost} or ${sql} <> ${value}${asShown}` };
}

/** A value of `type` as a JSON string, or NULL. Binary is in hexadecimal, since T-SQL cannot write base64. */
export function jsonSql(sql: string, type: ScalarType, setting: Setting): string {
  const { babelfish } = setting;
  const quoted = (text: string): string => `N'"' + ${text} + N'"'`;
  if (holdsText(type)) {
    const text = `cast(${sql} as nvarchar(max))`;
    return babelfish
      ? `cast(to_jsonb(${text}) as nvarchar(max))`
      : quoted(`string_escape(${text}, 'json')`);
  }
  if (type.kind === 'binary') {
    const bytes = `cast(${sql} as varbinary(max))`;
    return quoted(
      babelfish
        ? `cast(encode(cast(${bytes} as bytea), 'hex') as nvarchar(max))`
        : `convert(nvarchar(max), ${bytes}, 2)`,
    );
  }
  const isFloat = type.kind === 'float' && !babelfish;
  return quoted(
    isFloat ? `convert(nvarchar(max), cast(${sql} as float), 3)` : asText(sql, setting),
  );
}

/** What `jsonSql` wrote, from the text that `openjson` gives for it. `undefined` where `openjson` reads it as it does a caller's. */
export function fromPassed(
  text: string,
  type: ScalarType,
  { babelfish }: Setting,
): string | undefined {
  const cast = (sql: string): string => `cast(${sql} as ${declaration(type)})`;
  if (type.kind === 'binary') {
    return cast(babelfish ? `decode(${text}, 'hex')` : `convert(varbinary(max), ${text}, 2)`);
  }
  // Its `openjson` leaves escapes as they are.
  return babelfish && holdsText(type)
    ? cast(`jsonb_extract_path_text(cast(N'["' + ${text} + N'"]' as jsonb), '0')`)
    : undefined;
}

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
