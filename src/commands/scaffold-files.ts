import type { Dialect, Table, TableColumn } from '../databases/database.js';
import { pascalCase, uniqueNames } from '../text/names.js';

interface Field extends TableColumn {
  /** The column's name, quoted. */
  readonly sql: string;
  readonly parameter: string;
  /** The parameter as SQL reads it. */
  readonly value: string;
}

/** Types that some database cannot compare or order. */
const INCOMPARABLE =
  /json|xml|binary|bytea|blob|image|rowversion|geo|hierarchyid|variant|\(max\)|\[\]/i;

function toFields({ columns }: Table, dialect: Dialect): Field[] {
  const unique = uniqueNames(['page', 'pageSize', 'sort', 'insertedKey']);
  return columns.map((column) => {
    const camel = pascalCase(column.name).replace(/^./u, (first) => first.toLowerCase());
    const parameter = unique(/^\p{L}/u.test(camel) ? camel : `column${camel}`);
    const value = column.cast ? `cast(@${parameter} as ${column.cast})` : `@${parameter}`;
    return { ...column, sql: dialect.quote(column.name), parameter, value };
  });
}

function file(
  header: readonly string[],
  parameters: readonly Field[],
  option: (field: Field) => string,
  body: string,
): string {
  const options = parameters
    .filter(option)
    .map((field) => `-- @param ${field.parameter} ${option(field)}`);
  const declarations = parameters.map(({ parameter, type }) => `declare @${parameter} ${type}`);
  return [
    ...header.map((line) => `-- ${line}`),
    ...options,
    ...declarations,
    '',
    '-- @query',
    `${body}\n`,
  ].join('\n');
}

/** The query files for a table, by name. One with no primary key gets none that need it. */
export function scaffoldFiles(table: Table, dialect: Dialect): Map<string, string> {
  const fields = toFields(table, dialect);
  const title = table.name.replace(/[^\p{L}\p{N}_. -]/gu, ' ');
  const keys = fields.filter(({ key }) => key).sort((a, b) => (a.key ?? 0) - (b.key ?? 0));
  const comparable = fields.filter(
    ({ type, cast = '' }) =>
      !INCOMPARABLE.test(type) && !/^(point|line|lseg|box|path|polygon|circle)$/.test(cast),
  );
  const sortable = comparable.filter(({ name }) => !/[,@\n]|^[-+\s]|\s$/.test(name));
  const names = (some: readonly Field[]): string => some.map(({ sql }) => sql).join(', ');
  const where = (tests: readonly string[]): string =>
    tests.length > 0 ? `\nwhere ${tests.join('\n  and ')}` : '';
  const filters = where(
    comparable.map(({ parameter, sql, value }) => `(@${parameter} is null or ${sql} = ${value})`),
  );
  const byKey = where(keys.map(({ sql, value }) => `${sql} = ${value}`));
  const select = `select ${names(fields)}\nfrom ${table.sql}`;
  const order = names(keys.length > 0 ? keys : comparable);

  const files = new Map<string, string>();
  const listHeader = [`The rows of ${title} that match every filter given.`];
  if (order) listHeader.push('@returns page');
  if (sortable.length > 0) listHeader.push(`@sort ${names(sortable)}`);
  files.set(
    'list',
    file(
      listHeader,
      comparable,
      () => 'optional',
      `${select}${filters}${order && `\norder by ${order}`}`,
    ),
  );
  const countHeader = [
    `How many rows of ${title} match every filter given.`,
    '@returns value',
    '@column total integer',
  ];
  files.set(
    'count',
    file(
      countHeader,
      comparable,
      () => 'optional',
      `select count(*) as total\nfrom ${table.sql}${filters}`,
    ),
  );
  if (table.isView) return files;

  const given = fields.filter(({ generated }) => !generated);
  const values = given.map((field) =>
    field.default ? `coalesce(${field.value}, ${field.default})` : field.value,
  );
  const insertHeader =
    keys.length > 0
      ? [`Adds a row to ${title}, and returns its key.`, '@returns single']
      : [`Adds a row to ${title}.`];
  const mayBeAbsent = (field: Field): string =>
    (field.nullable && !field.key) || field.default ? 'optional' : '';
  files.set(
    'insert',
    file(insertHeader, given, mayBeAbsent, table.insert(names(given), values.join(', '))),
  );
  if (keys.length === 0) return files;

  files.set(
    'get',
    file([`One row of ${title}, by its key.`, '@returns single'], keys, () => '', select + byKey),
  );
  files.set(
    'delete',
    file(
      [`Deletes one row of ${title}, and returns how many it found.`],
      keys,
      () => '',
      `delete from ${table.sql}${byKey}`,
    ),
  );
  const changeable = given.filter(({ key }) => !key);
  if (changeable.length === 0) return files;
  const update = `update ${table.sql}\nset ${changeable.map(({ sql, value }) => `${sql} = ${value}`).join(',\n  ')}${byKey}`;
  // Were they optional, a value that a caller forgot would be erased.
  const mayBeNull = (field: Field): string => (field.nullable && !field.key ? 'nullable' : '');
  const updateHeader = [
    `Replaces the values of one row of ${title}, and returns how many it found.`,
  ];
  return files.set('update', file(updateHeader, [...keys, ...changeable], mayBeNull, update));
}
