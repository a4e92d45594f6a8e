import { createHash } from 'node:crypto';
import { serialize } from 'pg-protocol/dist/serializer';
import { changesRows, isOpaque, returnsRows } from '../../../sql/effects.js';
import type { Token } from '../../../sql/lexer.js';
import type { Statement } from '../../../sql/statements.js';
import { SourceError } from '../../../sql/tokens.js';
import type { Scalar, ScalarType, SqlType, Value } from '../../../sql/types.js';
import { usesIn, type Use } from '../../../sql/uses.js';
import { derivedTable, listSubquery, substitute } from '../../../sql/variables.js';
import type { Batch, Program, Step } from '../../database.js';
import { columnName, makesTempObjects, stepHeading } from '../../standard-sql.js';
import { valueGuard } from '../../value-checks.js';
import { postgres } from './dialect.js';
import { arrayText, checkFor, nativeType, oidOf, scalarText } from './parameters.js';
import { isTypedBefore, otherSide } from './sharing.js';
import { isPlainText, typeAt, UNTYPED } from './undeclared.js';

interface Placeholder {
  readonly label: string;
  readonly oid: number;
  readonly read: (values: readonly Value[]) => Scalar;
}

/** One statement of the pipeline. */
export interface Command {
  readonly sql: string;
  /** Made from its text and types, so that equal statements share one prepared statement. */
  readonly name: string;
  readonly placeholders: readonly Placeholder[];
  /** Bind and Execute, ready to send, for a named statement with no parameters. */
  readonly fixed?: Buffer;
  /** For a statement from a file. */
  readonly source?: {
    readonly statement: Statement;
    readonly step: number;
    readonly endsStep: boolean;
    readonly changesRows: boolean;
  };
  /** The server would not report a change in its columns, so they are asked for each time. */
  readonly volatile: boolean;
}

export interface PostgresProgram extends Program {
  /** The transaction's start and every step. */
  readonly body: readonly Command[];
  /** Whether the rows must be seen before the commit is sent. */
  readonly reviews: boolean;
  readonly guard: (values: readonly Value[]) => void;
}

function command(
  sql: string,
  placeholders: readonly Placeholder[] = [],
  source?: Command['source'],
): Command {
  const identity = `${placeholders.map(({ oid }) => oid).join()} ${sql}`;
  const name = `qg_${createHash('sha256').update(identity).digest('base64url').slice(0, 20)}`;
  const fixed =
    placeholders.length > 0
      ? undefined
      : Buffer.concat([serialize.bind({ statement: name }), serialize.execute()]);
  const volatile =
    source !== undefined && source.statement.verb !== 'select' && !source.changesRows;
  return { sql, name, placeholders, fixed, source, volatile };
}

// One snapshot for all parts, so that a page's rows and its total agree.
const BEGIN_READ = command('begin isolation level repeatable read, read only');
const BEGIN = command('begin');
// If the gateway is cut off between the trips, the server must not hold its locks for good.
const LIMIT_REVIEW = command(`set local idle_in_transaction_session_timeout = '15s'`);
const DISCARD_TEMP = command('discard temp');
export const COMMIT = command('commit');
/** A rollback also undoes whatever a read has `set`. */
export const END_READ = [command('rollback')];
export const END_WRITE = [COMMIT, command('reset all'), command('reset role'), DISCARD_TEMP];
export const END_TRIAL = [command('set constraints all immediate'), ...END_READ];

function beginFor({ writes, isolation }: Batch): Command {
  if (writes) return isolation ? command(`begin isolation level ${isolation}`) : BEGIN;
  return isolation === 'serializable'
    ? command('begin isolation level serializable, read only')
    : BEGIN_READ;
}

function compileStatement(
  statement: Statement,
  step: Step,
  names: readonly string[],
): [string, Placeholder[]] {
  const { code, tokens } = statement;
  const positional = code.find((token, at) => token.key === '$' && code[at + 1]?.kind === 'number');
  if (positional) {
    throw new SourceError(
      `${step.file} has a $1 placeholder. Write parameters as @name.`,
      positional.line,
    );
  }
  const placeholders: Placeholder[] = [];
  const numbers = new Map<string, number>();
  const place = (
    key: string,
    type: ScalarType,
    isArray: boolean,
    label: string,
    read: Placeholder['read'],
  ): string => {
    const described = `${label} ${nativeType(type)}${isArray ? '[]' : ''}`;
    const number =
      numbers.get(key) ?? placeholders.push({ label: described, oid: oidOf(type, isArray), read });
    numbers.set(key, number);
    // An extension's type has no fixed number to bind it by.
    const isCaseless = type.kind === 'text' && type.caseless;
    return isCaseless ? `($${number}::citext${isArray ? '[]' : ''})` : `$${number}`;
  };
  const usesOf = (test: (type?: SqlType) => boolean): Map<Token, Use> =>
    usesIn(statement, postgres.syntax, ({ key }) => test(step.bindings.get(key)?.type));
  const uses = usesOf((type) => type?.kind === 'undeclared' || type?.kind === 'variant');
  const textUses = usesOf(isPlainText);
  const fromCode = {
    ...statement,
    tokens: tokens.slice(tokens.findIndex((token) => token === code[0])),
  };
  const sql = substitute(fromCode, postgres.syntax, (variable, position) => {
    const binding = step.bindings.get(variable.key);
    if (binding?.kind !== 'value') return undefined;
    const { slot, type } = binding;
    const label = names[slot] ?? '';
    if (type.kind === 'rows') {
      const arrays = type.columns.map((column, at) =>
        place(`${slot}.${at}`, column.type, true, `${label}.${column.name}`, (values) =>
          arrayText(
            column.type,
            ((values[slot] ?? []) as Scalar[][]).map((row) => row[at] ?? null),
          ),
        ),
      );
      const columns = type.columns.map(columnName).join(', ');
      return derivedTable(
        variable,
        position,
        `select * from unnest(${arrays.join(', ')}) as t (${columns})`,
      );
    }
    if (type.kind === 'list') {
      const array = place(`${slot}`, type.item, true, label, (values) =>
        values[slot] ? arrayText(type.item, values[slot] as Scalar[]) : null,
      );
      return listSubquery(position, `select unnest(${array})`) ?? array;
    }
    const read = (values: readonly Value[]): Scalar =>
      scalarText(type, (values[slot] ?? null) as Scalar);
    const textUse = textUses.get(variable);
    // Like a literal, it takes the type of the column that it meets, such as `citext` or an enum.
    if (textUse === 'matched' || textUse === 'compared' || textUse === 'defaulted') {
      return place(`${slot} beside ${otherSide(code, variable)}`, UNTYPED, false, label, read);
    }
    const given = uses.get(variable);
    const use = given === 'untyped' && isTypedBefore(statement, uses, variable) ? 'other' : given;
    const own = type.kind === 'undeclared' || type.kind === 'variant' ? typeAt(type, use) : type;
    return place(`${slot} ${nativeType(own)}`, own, false, label, read);
  });
  return [sql, placeholders];
}

function needsReview({ expected, statements }: Step): boolean {
  if (!expected) return false;
  const sets = statements.filter((statement) => returnsRows(statement, postgres.syntax));
  if (sets.length !== expected.length && !statements.some(isOpaque)) return true;
  return expected.some(({ needsRow, rows }) => needsRow || rows === 'one');
}

function explain(batch: Batch, commands: readonly Command[]): string {
  const lines = commands.flatMap(({ sql, placeholders, source }) => {
    const step = source && batch.steps[source.step];
    const heading = step && step.statements[0] === source.statement ? [stepHeading(step)] : [];
    return [
      ...heading,
      ...placeholders.map(({ label }, at) => `-- $${at + 1}: ${label}`),
      `${sql};`,
    ];
  });
  return lines.join('\n');
}

export function compile(batch: Batch): PostgresProgram {
  const reviews = batch.writes && (batch.mayFailLate || batch.steps.some(needsReview));
  const commands = batch.steps.flatMap((step, index) => {
    const own = step.statements.map((statement, at) => {
      const source = {
        statement,
        step: index,
        endsStep: at === step.statements.length - 1,
        changesRows: changesRows(statement),
      };
      return command(...compileStatement(statement, step, batch.names), source);
    });
    return batch.writes && makesTempObjects(step) ? [...own, DISCARD_TEMP] : own;
  });
  const body = [beginFor(batch), ...(reviews ? [LIMIT_REVIEW] : []), ...commands];
  const ending = explain(batch, batch.writes ? END_WRITE : END_READ);
  const pause = reviews ? '-- A second trip, once the rows have been checked:\n' : '';
  return {
    batch,
    text: `${explain(batch, body)}\n${pause}${ending}`,
    body,
    reviews,
    guard: valueGuard(batch, checkFor),
  };
}
