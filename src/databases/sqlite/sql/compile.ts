import { compareDecimals, INTEGER_RANGES, plainDecimal } from '../../../parameters/numbers.js';
import { changesRows } from '../../../sql/effects.js';
import type { Statement } from '../../../sql/statements.js';
import { isNumeric, isTemporal } from '../../../sql/types.js';
import type { Scalar, ScalarType, SqlType, Value } from '../../../sql/types.js';
import type { Batch, Program, Step } from '../../database.js';
import { makesTempObjects, mayAddNulls, stepHeading } from '../../standard-sql.js';
import { mustBeFinite, slotTypes, valueGuard, type ValueCheck } from '../../value-checks.js';
import { statementSql } from './statement.js';
import type { Bound, WorkerStatement, WorkerStep } from '../wire/messages.js';

export interface SqliteProgram extends Program {
  readonly steps: readonly WorkerStep[];
  /** The same, as JSON. */
  readonly json: string;
  bind(values: readonly Value[]): Bound;
}

function fitsInteger(plain: string): boolean {
  const [least, most] = INTEGER_RANGES[8];
  return (
    /^-?\d+$/.test(plain) && compareDecimals(plain, least) >= 0 && compareDecimals(plain, most) <= 0
  );
}

const mustFitNumber: ValueCheck<void> = (plain) =>
  fitsInteger(plain) || plainDecimal(String(Number(plain))) === plain
    ? undefined
    : 'has more digits than SQLite keeps in a number.';

function checkFor(type: ScalarType): ValueCheck<void> | undefined {
  if (type.kind === 'decimal' || type.kind === 'money') return mustFitNumber;
  // SQLite would store NaN as NULL.
  return type.kind === 'float' || isTemporal(type) ? mustBeFinite : undefined;
}

function bindScalar(type: ScalarType, scalar: string): Bound[string] {
  if (type.kind === 'undeclared' && type.holds) return bindScalar(type.holds, scalar);
  if (type.kind === 'binary') return Buffer.from(scalar, 'base64');
  if (type.kind === 'integer' || type.kind === 'boolean') return BigInt(scalar);
  // As a whole number, 7 would make `@price / 2` an integer division.
  const isWide = type.kind !== 'float' && scalar.length > 15 && fitsInteger(scalar);
  if (isNumeric(type)) return isWide ? BigInt(scalar) : Number(scalar);
  return scalar;
}

function jsonOf(type: ScalarType, scalar: Scalar): string {
  if (scalar === null || isNumeric(type) || type.kind === 'boolean') return String(scalar);
  return JSON.stringify(
    type.kind === 'binary' ? Buffer.from(scalar, 'base64').toString('hex') : scalar,
  );
}

function bindValue(type: SqlType, value: Value): Bound[string] {
  if (value === null) return null;
  if (type.kind === 'list')
    return `[${(value as Scalar[]).map((item) => jsonOf(type.item, item)).join()}]`;
  if (type.kind !== 'rows') return bindScalar(type, value as string);
  const row = (cells: readonly Scalar[]): string =>
    `[${type.columns.map((column, at) => jsonOf(column.type, cells[at] ?? null)).join()}]`;
  return `[${(value as Scalar[][]).map(row).join()}]`;
}

function toWorkerStep(step: Step): WorkerStep {
  const textsOf = (
    statement: Statement,
  ): Pick<WorkerStatement, 'sql' | 'source' | 'renames' | 'byKey'> => {
    const { derived } = statement;
    const own = statementSql(statement, step);
    if (!derived || derived.role === 'total') return own;
    const { sql: source, renames } = statementSql(derived.source, step);
    return { sql: own.sql, source, renames };
  };
  const statements = step.statements.map((statement) => ({
    ...textsOf(statement),
    line: statement.code[0]?.line ?? 1,
    changesRows: changesRows(statement),
    defines: !/^(select|savepoint|release)$/.test(statement.verb) && !changesRows(statement),
    // SQLite traces a column through a subquery or an aggregate, either of which can find no row.
    mayAddNulls:
      mayAddNulls(statement) ||
      statement.code.some(
        ({ key, depth }) =>
          (key === 'select' && depth > 0) ||
          /^(count|sum|total|avg|min|max|\w*group_\w+|string_agg)$/.test(key),
      ),
  }));
  const { query, file, part, expected, earlyEnds } = step;
  return {
    query,
    file,
    part,
    expected,
    earlyEnds,
    statements,
    makesTempObjects: makesTempObjects(step),
  };
}

export function compile(batch: Batch): SqliteProgram {
  const steps = batch.steps.map(toWorkerStep);
  const types = [...slotTypes(batch)];
  const guard = valueGuard(batch, checkFor);
  const lines = batch.steps.flatMap((step, at) => [
    stepHeading(step),
    ...(steps[at]?.statements ?? []).map(({ sql }) => `${sql};`),
  ]);
  const [begin, end] = batch.writes ? ['begin immediate;', 'commit;'] : ['begin;', 'rollback;'];
  const legend = types.map(([slot]) => `-- @p${slot}: ${batch.names[slot]}`);
  return {
    batch,
    text: [...legend, begin, ...lines, end].join('\n'),
    steps,
    json: JSON.stringify(steps),
    bind(values) {
      guard(values);
      const bound: Bound = {};
      for (const [slot, type] of types) bound[`p${slot}`] = bindValue(type, values[slot] ?? null);
      return bound;
    },
  };
}
