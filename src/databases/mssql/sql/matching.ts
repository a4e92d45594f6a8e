// Restricts a nest with `match` to the children of the parents in the reply: the parent passes a
// list of its keys to the child. The gateway joins the rows by their keys as the reply shows them,
// so the child's test may let extra rows through, but must never drop one that would join.
import { print } from '../../../sql/select/model.js';
import { parseSelect } from '../../../sql/select/parse.js';
import { guessedColumns, restricted } from '../../../sql/select/restrict.js';
import { inPlaceOf, type Statement } from '../../../sql/statements.js';
import { SourceError } from '../../../sql/tokens.js';
import {
  isTemporal,
  parseType,
  typeName,
  type ScalarType,
  type TextType,
} from '../../../sql/types.js';
import { findColumn, type Column } from '../../../values/results/result-set.js';
import type { Batch, Step } from '../../contract.js';
import {
  blamingParent,
  reasonOf,
  restrictable,
  statementsReturning,
  type Link,
  type Parent,
  type SetPlace,
  type Unrestricted,
} from '../../links.js';
import type { ServerTraits } from '../traits.js';
import { mssql } from './dialect.js';
import { keeping, readsIdentity } from './kept-rows.js';
import { readsRowCount } from './row-counts.js';
import { declaration } from './types.js';

/** A result column, as the server describes it. */
export interface Described extends Column {
  readonly typeName: string;
}

/**
 * Gives the columns of a result set, or throws a `SourceError` if the server cannot tell. If it
 * returns `undefined`, the columns are guessed, and the SQL is only good for showing to a person.
 */
export type Describe = (place: SetPlace) => readonly Described[] | undefined;

const { syntax } = mssql;
const TEXT: TextType = { kind: 'text', length: 4000, unicode: true, padded: false };

/** The type of the list, and whether the child's key must become text to be compared with it. */
function keyType(above: Described, below: Described): readonly [ScalarType, asText?: boolean] {
  const [own, other] = [above, below].map(
    (column) => parseType(column.typeName) as ScalarType | undefined,
  );
  const both = (pattern: RegExp): boolean =>
    pattern.test(own?.kind ?? '') && pattern.test(other?.kind ?? '');
  if (own?.kind === 'text' && other?.kind === 'text') {
    // As an nvarchar, a key would keep an index on a varchar column from being used.
    return [{ ...own, padded: false, unicode: own.unicode || other.unicode }];
  }
  if (both(/^(integer|text)$/) && own?.kind !== other?.kind)
    return [TEXT, other?.kind === 'integer'];
  if (both(/^integer$/)) return [{ kind: 'integer', bytes: 8 }];
  const isLike =
    both(/^(integer|decimal|money)$/) ||
    both(/^binary$/) ||
    (own &&
      other &&
      isTemporal(own) &&
      isTemporal(other) &&
      own.kind === other.kind &&
      own.legacy === other.legacy) ||
    (both(/^(float|uuid|boolean)$/) && own && other && typeName(own) === typeName(other));
  if (own && isLike) return [own];
  throw new SourceError(
    `its key is ${below.typeName} and its parent's is ${above.typeName}, which cannot be compared as they are shown`,
  );
}

/** Throws a `SourceError` unless the rows of a nest's parent can be kept. */
function checkParent(
  source: Step,
  { set }: Parent,
  traits: ServerTraits,
  columns: readonly Column[] = [],
): void {
  const { statements } = source;
  for (const giver of statementsReturning(source, set, syntax)) {
    if (statements.slice(statements.indexOf(giver) + 1).some(readsIdentity)) {
      throw new SourceError('it reads an identity value afterwards');
    }
    keeping(giver, [], {
      number: 0,
      traits,
      needsOneRow: false,
      known: columns.length > 0 ? columns : undefined,
    });
    const names = columns.map(({ name }) => name.toLowerCase());
    const hasStar = giver.code.some(
      ({ key }, at) =>
        key === '*' && /^(select|distinct|[.,)]|\d+)$/.test(giver.code[at - 1]?.key ?? ''),
    );
    if (hasStar && new Set(names).size < names.length)
      throw new SourceError('a star repeats a column name');
  }
}

function restrict(
  steps: Step[],
  index: number,
  firstId: number,
  traits: ServerTraits,
  describe: Describe,
): void {
  const step = steps[index] as Step;
  const parent = step.parent as Parent;
  const source = steps[parent.step] as Step;
  const { match = [] } = parent;
  const children = restrictable(step, syntax);
  if (step.statements.some(readsRowCount)) throw new SourceError('it reads @@rowcount');
  const selects = children.map((child) => parseSelect(child, syntax, 'A nest'));
  blamingParent(() => statementsReturning(source, parent.set, syntax));
  const parents = blamingParent(() => describe(parent));
  blamingParent(() => checkParent(source, parent, traits, parents));
  const described = describe({ step: index, set: 0 });

  const keys = match.map((pair, at) => {
    const above = parents?.[findColumn(parents, pair.parent)];
    const below = described?.[findColumn(described, pair.child)];
    if (described && !(above && below)) throw new SourceError('a column of its match is missing');
    const [item, asText] = above && below ? keyType(above, below) : [TEXT];
    const link: Link = {
      id: firstId + at,
      step: parent.step,
      set: parent.set,
      column: pair.parent,
      takes: 'many',
      type: { kind: 'list', item },
      parameter: pair.child,
      part: step.part ?? '',
      label: `${source.part}.${pair.parent}`,
      byCaller: false,
    };
    return { link, variable: `@gateway_match_${at}`, child: pair.child, asText };
  });
  const rewritten = new Map<Statement, Statement>();
  for (const [at, select] of selects.entries()) {
    const known =
      described ??
      guessedColumns(
        select,
        keys.map(({ child }) => child),
        mssql,
      );
    const tests = keys.map(({ variable, child, asText }) => ({
      column: findColumn(known, child),
      // The cast is as long as the list's items, so it cuts nothing if the column has become text.
      sql: (value: string): string =>
        `${asText ? `cast(${value} as ${declaration(TEXT)})` : value} in ${variable}`,
    }));
    const child = children[at] as Statement;
    rewritten.set(child, inPlaceOf(child, print(restricted(select, known, tests, mssql)), syntax));
  }
  const bindings = keys.map(
    ({ variable, link }) => [variable, { kind: 'link', link, type: link.type }] as const,
  );
  steps[index] = {
    ...step,
    statements: step.statements.map((each) => rewritten.get(each) ?? each),
    bindings: new Map([...step.bindings, ...bindings]),
  };
  steps[parent.step] = { ...source, feeds: [...source.feeds, ...keys.map(({ link }) => link)] };
}

/** Restricts each `match` that can be restricted, and says why the others cannot. */
export function withMatches(
  batch: Batch,
  traits: ServerTraits,
  describe: Describe,
): { batch: Batch; unrestricted: Unrestricted[] } {
  const steps = [...batch.steps];
  const unrestricted: Unrestricted[] = [];
  for (const [step, { parent }] of batch.steps.entries()) {
    try {
      if (parent?.match)
        restrict(steps, step, steps.flatMap(({ feeds }) => feeds).length, traits, describe);
    } catch (error) {
      unrestricted.push({ step, reason: reasonOf(error) });
    }
  }
  return { batch: { ...batch, steps }, unrestricted };
}
