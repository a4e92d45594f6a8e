// How one step's rows reach later steps. Each database writes its own SQL for that.
import { GatewayError } from '../base/errors.js';
import { didYouMean } from '../base/suggest.js';
import { branches, isOpaque, returnsRows } from '../sql/effects.js';
import type { Syntax } from '../sql/lexer.js';
import type { Statement } from '../sql/statements.js';
import { SourceError } from '../sql/tokens.js';
import { typeName, type SqlType } from '../sql/types.js';
import { columnKeys, type Column } from '../values/results/result-set.js';
import type { ColumnPair } from '../values/results/view.js';
import type { Step, StepContract } from './contract.js';

/** One result set of a batch. */
export interface SetPlace {
  readonly step: number;
  readonly set: number;
}

/** A column of one step's result, which a parameter of a later step takes. */
export interface Link extends SetPlace {
  /** Its number in the batch. */
  readonly id: number;
  readonly column: string;
  /** The first row's value or NULL; a list of the distinct values; or each row's value in turn. */
  readonly takes: 'one' | 'many' | 'each';
  /** The receiving parameter, with its type and its part. */
  readonly parameter: string;
  readonly type: SqlType;
  readonly part: string;
  /** As its author would write it: `order.CustomerID`. */
  readonly label: string;
  /** A caller of `/batch` made it, and is to blame for it. */
  readonly byCaller: boolean;
}

/** The rows that a nested step's rows are attached to. With no `match`, it runs for each of them. */
export interface Parent extends SetPlace {
  readonly match?: readonly ColumnPair[];
  /** It is a page or one row, so it has few keys. */
  readonly isSmall: boolean;
  /** The reply shows only the first child of each. */
  readonly showsFirst: boolean;
}

/** Why a step with `match` has read the children of every parent. It ends a sentence. */
export interface Unrestricted {
  readonly step: number;
  readonly reason: string;
}

/** A fault of a part as its composition uses it, so it is the composition's to mend. */
export class PartError extends SourceError {
  constructor(
    readonly part: string,
    message: string,
  ) {
    super(message);
  }
}

export function runsForEach({ parent }: { readonly parent?: Parent }): boolean {
  return parent !== undefined && parent.match === undefined;
}

/** Whether some step uses another's rows. */
export function isLinked(steps: readonly StepContract[]): boolean {
  return steps.some(({ feeds, parent }) => feeds.length > 0 || parent !== undefined);
}

export function linksInto({ bindings }: Step): Link[] {
  return [...bindings.values()].flatMap((each) => (each.kind === 'link' ? [each.link] : []));
}

/** The reply shows no more than the first row of this result set. */
export function showsOneRow({ expected }: Pick<Step, 'expected'>, set: number): boolean {
  return expected?.[set]?.rows !== 'all';
}

/** The statements that may give a result set: one, or one for each branch of a script. */
export function giversOf(
  { statements, expected = [] }: Step,
  set: number,
  syntax: Syntax,
): Statement[] {
  const selects = statements.filter((statement) => returnsRows(statement, syntax));
  if (selects.length === expected.length) return [selects[set] as Statement];
  const isPaged = selects.some(({ derived }) => derived?.role === 'page');
  const isEither = expected.length === (isPaged ? 2 : 1) && statements.some(branches);
  if (isEither && !statements.some(isOpaque)) {
    return selects.filter(({ derived }) => !isPaged || derived?.role === 'page');
  }
  throw new SourceError(
    statements.some(isOpaque)
      ? `its rows come from a procedure`
      : `it has ${selects.length} statements that return rows, for ${expected.length} declared`,
  );
}

/** The statements to restrict for `match`. */
export function restrictable(step: Step, syntax: Syntax): Statement[] {
  const givers = giversOf(step, 0, syntax);
  if (step.writes) throw new SourceError('it writes');
  return givers;
}

/** What a `SourceError` says, as a reason within a sentence. Any other error is thrown on. */
export function reasonOf(error: unknown): string {
  if (!(error instanceof SourceError)) throw error;
  return error.reason;
}

/** Does some work on a nest's parent, and says so in what it throws. */
export function ofParent<T>(work: () => T): T {
  try {
    return work();
  } catch (error) {
    throw new SourceError(`its parent's keys cannot be kept, since ${reasonOf(error)}`);
  }
}

export function cannotCapture(
  { part, label }: Link,
  source: Step,
  reason: string,
  way = '',
): PartError {
  return new PartError(
    part,
    `${part} cannot take ${label} from ${source.file}: ${reason}.${way && ` ${way}`}`,
  );
}

function linkError({ part, byCaller }: Link, message: string): GatewayError {
  return new GatewayError(byCaller ? 'invalid-request' : 'unexpected-result', message, { part });
}

export function noSuchColumn(link: Link, columns: readonly Column[]): GatewayError {
  const advice = didYouMean(link.column, columnKeys(columns));
  return linkError(link, `The part ${link.part} takes ${link.label}, which is no column.${advice}`);
}

export function doesNotFit(link: Link): GatewayError {
  const { part, parameter, label, type } = link;
  const own =
    type.kind === 'undeclared' ? 'which needs a declared type' : `which is ${typeName(type)}`;
  return linkError(
    link,
    `The value of ${label} does not fit ${parameter} of the part ${part}, ${own}.`,
  );
}
