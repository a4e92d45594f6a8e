import { isJson, isNumeric, type SqlType, type Value } from '../../sql/types.js';

/** A checked value in the JSON that a caller would send for it. */
export function asJson(type: SqlType, value: Value, isNumber = false): string {
  if (value === null) return 'null';
  if (typeof value !== 'string') {
    if (type.kind !== 'rows') {
      const inner = (item: Value): SqlType =>
        type.kind === 'list' && !Array.isArray(item) ? type.item : type;
      return `[${value.map((item) => asJson(inner(item), item)).join()}]`;
    }
    const row = (cells: Value): string[] =>
      type.columns.map(
        ({ name, type: own }, at) => `${JSON.stringify(name)}:${asJson(own, cells?.[at] ?? null)}`,
      );
    return `[${value.map((cells) => `{${row(cells).join()}}`).join()}]`;
  }
  if (type.kind === 'boolean') return String(value === '1');
  const isBare = isJson(type) || ((isNumber || isNumeric(type)) && /\d$/.test(value));
  return isBare ? value : JSON.stringify(value);
}
