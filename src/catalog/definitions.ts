import type { FileProblem } from '../base/errors.js';
import type { Token } from '../sql/lexer.js';
import type { Filter } from '../sql/select/model.js';
import type { Statement } from '../sql/statements.js';
import type { Isolation } from '../sql/transactions.js';
import type { Options } from '../values/parameters/options.js';
import type { Parameter } from '../values/parameters/parameter.js';
import type { Shape } from '../values/results/shapes.js';
import type { ColumnOverride, ColumnPair, Projection } from '../values/results/view.js';

export interface Access {
  /** Needs no token, unless a role or a claim asks for one. */
  readonly public: boolean;
  /** The caller needs one role from each of these lists. */
  readonly roles: readonly (readonly string[])[];
}

export const METHODS = ['GET', 'POST', 'PUT', 'PATCH', 'DELETE'] as const;

/** A further place where a query is served. */
export interface Route {
  readonly method: (typeof METHODS)[number];
  /** Below the API's prefix, with `{name}` for a parameter. */
  readonly path: string;
  readonly status: number;
  readonly line: number;
}

export interface Caching {
  readonly ttlMs: number;
  readonly tags: readonly string[];
}

interface Named {
  readonly name: string;
  /** The path below the queries folder. */
  readonly file: string;
  readonly description: string;
  readonly access: Access;
  readonly timeoutMs?: number;
  readonly routes: readonly Route[];
  /** The line that offers it over the Model Context Protocol. */
  readonly toolAt?: number;
  /** It must not be read from a replica. */
  readonly primary: boolean;
  readonly cache?: Caching;
  /** The tags that it drops from the cache. */
  readonly invalidates: readonly string[];
}

export interface Result {
  readonly shape: Shape;
  readonly name?: string;
}

export interface Query extends Named {
  readonly kind: 'query';
  readonly parameters: readonly Parameter[];
  readonly statements: readonly Statement[];
  readonly results: readonly Result[];
  readonly columns: readonly ColumnOverride[];
  readonly sortable: readonly Token[];
  /** The result columns that identify a row. */
  readonly key: readonly Token[];
  readonly filters: readonly Filter[];
  /** A named database, in lower case. */
  readonly database?: string;
  /** An `@database` that names none that is set up. */
  readonly unknownDatabase?: { readonly name: string; readonly line: number };
  /** With `@export`: the most rows that one holds. */
  readonly maxExported?: number;
  readonly writes: boolean;
  /** What its own transactions ask for. */
  readonly isolation?: Isolation;
  /** The database that its header chooses with `use`. */
  readonly meantFor?: { readonly name: string; readonly line: number };
  /** The variables that would be parameters if a marker stood below them. */
  readonly unmarked: readonly string[];
  /** Oddities that do not stop the file from loading. */
  readonly warnings: readonly FileProblem[];
}

export interface Part {
  readonly key: string;
  readonly line: number;
  readonly query: string;
  readonly with: ReadonlyMap<string, unknown>;
  readonly returns?: Shape;
  readonly orderBy?: string;
  readonly nest: readonly NestedPart[];
}

export interface NestedPart extends Part {
  /** It has one of these two. */
  readonly match?: readonly ColumnPair[];
  /** The parent's column for each parameter. */
  readonly each?: ReadonlyMap<string, string>;
}

export interface Composition extends Named {
  readonly kind: 'composition';
  readonly parts: readonly Part[];
  readonly params: readonly { name: string; line: number; options: Options }[];
  readonly result?: { readonly key: string; readonly line: number };
  readonly projection?: Projection;
  /** Of its `cache` or `invalidates`. */
  readonly cachingLine: number;
}

export type Definition = Query | Composition;

/** Notes a fault in the file being read, so that reading can go on and list the rest. */
export type Report = (message: string, line: number) => void;

export function isPrivate(name: string): boolean {
  return name.startsWith('_') || name.includes('/_');
}

export function hasResultSet({ shape }: Result): boolean {
  return shape.sets > 0;
}
