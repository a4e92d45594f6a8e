// The `where` test that restricts a nest to its parents' keys. The gateway joins the rows by the
// text that the reply shows, so the test must pass every value that is shown like a parent's key.
import type { ColumnTest } from '../../../sql/select/restrict.js';
import { SourceError } from '../../../sql/tokens.js';
import { keptIn, MONEY, type Described } from './passing.js';

const TEXTS = new Set(['text', 'character varying']);

/** The reply shows the very text that the server sends. */
const isShownAsSent = ({ type, typeName }: Described): boolean =>
  /^(integer|string|uuid|date)$/.test(type) && typeName !== 'interval';

const isExactNumber = ({ type, oid, typeName }: Described): boolean =>
  /^(integer|decimal)$/.test(type) && oid !== MONEY && typeName !== 'oid';

/** The type to compare in, with which the child's index can be used. */
function commonType(above: Described, below: Described): string | undefined {
  if (above.oid === below.oid && below.hasEquality) return below.typeName;
  if (isExactNumber(above) && isExactNumber(below)) {
    return above.type === 'integer' && below.type === 'integer' ? 'int8' : 'numeric';
  }
  if (!isShownAsSent(above)) return undefined;
  if (below.padded) return 'bpchar';
  return TEXTS.has(below.typeName) && !above.padded ? 'text' : undefined;
}

/**
 * With `isSmall` there are few parents, so the test can use `any`. That is slow for many keys, but
 * the planner can push it into views and groups.
 */
export function keyTest(
  setting: string,
  [above, below]: readonly [Described | undefined, Described | undefined],
  isSmall: boolean,
): ColumnTest['sql'] {
  const type = above && below ? commonType(above, below) : 'text';
  if (!type && !(isShownAsSent(above as Described) && isShownAsSent(below as Described))) {
    throw new SourceError(
      `its key is ${below?.typeName} and its parent's is ${above?.typeName}, which cannot be compared as they are shown`,
    );
  }
  const keys = `(select ${keptIn(setting)}::${type ?? 'text'}[])`;
  return (value, mustKeepOrder) => {
    if (type && isSmall) return `${value} = any (${keys}::${type}[])`;
    const test = type
      ? `${value} in (select unnest(${keys}))`
      : `rtrim(concat(${value})) in (select rtrim(unnest(${keys})))`;
    return mustKeepOrder ? `coalesce(${test}, false)` : test;
  };
}
