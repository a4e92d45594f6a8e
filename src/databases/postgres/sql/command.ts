import { createHash } from 'node:crypto';
import { serialize } from 'pg-protocol/dist/serializer';
import type { Statement } from '../../../sql/statements.js';
import type { Scalar, Value } from '../../../sql/types.js';
import type { Link } from '../../links.js';

export interface Placeholder {
  readonly label: string;
  readonly oid: number;
  readonly read: (values: readonly Value[], context: readonly Scalar[]) => Scalar;
  /** It stands for a value that SQL is yet to be written for. */
  readonly link?: Link;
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
  /** Its text was made for these columns, as `signatureOf` gives them. */
  readonly madeFor?: string;
  /** Its first column is the number of each row's parent, from 1. */
  readonly numbersParents?: boolean;
  /** It only fails if this link's value does not fit. Its rows mean nothing. */
  readonly checks?: Link;
  /** It is run for its effect. Its rows mean nothing either. */
  readonly isSetup?: boolean;
}

export function command(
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
