import type { Select } from './model.js';

export function print(select: Select): string {
  const { head, items, from, where, tail, order, limit, hints } = select;
  const terms = order.map(({ sql }) => sql.trim()).join(', ');
  const endings = [terms && `order by ${terms}`, limit.trim(), hints.trim()].filter(Boolean);
  const core = `${select.with}${head}${items.map(({ sql }) => sql).join(',')}${from}${where}${tail}`;
  return [core.replace(/ +$/, ''), ...endings].join(' ');
}
