import type { ColumnPair } from '../values/results/view.js';
import { readCaching, readTags } from './caching.js';
import { compositionSchema, type PartFile } from './composition-schema.js';
import type { Composition, Part, Report } from './definitions.js';
import type { SourceFile } from './files.js';
import type { Projections } from './projections.js';
import { readRoute } from './routes.js';
import { attempt, readDuration, readRoles, readShape, readType } from './words.js';
import { checkYaml, readYaml } from './yaml.js';

function toPairs(match: NonNullable<PartFile['match']>): ColumnPair[] {
  if (match instanceof Map) return [...match].map(([parent, child]) => ({ parent, child }));
  return [match].flat().map((column) => ({ parent: column, child: column }));
}

function cacheText(cache?: string | { ttl: string; tags?: string | string[] }): string | undefined {
  if (typeof cache !== 'object') return cache;
  return cache.tags?.length ? `${cache.ttl} tags=${String(cache.tags)}` : cache.ttl;
}

export function readComposition(
  source: SourceFile,
  projections: Projections,
  report: Report,
): Composition | undefined {
  const yaml = readYaml(source.text, report);
  if (!yaml) return undefined;
  const data = checkYaml(yaml, compositionSchema, 'parts', report);
  if (!data) return undefined;
  const { lineOf } = yaml;
  const phrase = <T>(
    read: (text: string) => T,
    given: string | string[] | undefined,
    ...path: string[]
  ): T | undefined =>
    given === undefined
      ? undefined
      : attempt(report, lineOf(...path), () => read([given].flat().join(',')));

  const toPart = (key: string, part: PartFile, path: readonly string[]): Part => ({
    key,
    line: lineOf(...path),
    query: part.query,
    with: part.with ?? new Map(),
    returns: phrase(readShape, part.returns, ...path, 'returns'),
    orderBy: phrase(String, part.orderBy),
    nest: [...(part.nest ?? [])].map(([childKey, child]) => {
      const nested = toPart(childKey, child, [...path, 'nest', childKey]);
      const { each } = child;
      const match = child.match === undefined ? undefined : toPairs(child.match);
      if ((match === undefined) === (each === undefined)) {
        report(`${childKey} needs either match or each, to say which rows are whose.`, nested.line);
      } else if (match?.length === 0) report('match needs at least one column.', nested.line);
      else if (each?.size === 0) report('each needs at least one parameter: Column.', nested.line);
      return { ...nested, match, each };
    }),
  });

  if (data.parts.size === 0) report('A composition needs at least one part.', lineOf('parts'));
  const roles = phrase(readRoles, data.role, 'role');
  if (data.public && roles) report('public contradicts role.', lineOf('public'));
  if (data.project !== undefined && data.result !== undefined) {
    report('result contradicts project, which makes the whole reply.', lineOf('result'));
  }
  return {
    kind: 'composition',
    name: source.name,
    file: source.file,
    description: data.description?.trim() ?? '',
    parts: [...data.parts].map(([key, part]) => toPart(key, part, ['parts', key])),
    params: [...(data.params ?? [])].map(([name, options]) => ({
      name,
      line: lineOf('params', name),
      options: { ...options, type: phrase(readType, options.type, 'params', name, 'type') },
    })),
    result: data.result === undefined ? undefined : { key: data.result, line: lineOf('result') },
    projection: phrase((path) => projections.load(source.file, path), data.project, 'project'),
    routes: [data.route ?? []]
      .flat()
      .flatMap((text) => phrase((own) => readRoute(own, lineOf('route')), text, 'route') ?? []),
    toolAt: data.tool ? lineOf('tool') : undefined,
    primary: data.primary ?? false,
    cache: phrase(readCaching, cacheText(data.cache), 'cache'),
    invalidates: phrase(readTags, data.invalidates, 'invalidates') ?? [],
    cachingLine: lineOf(data.cache === undefined ? 'invalidates' : 'cache'),
    timeoutMs: phrase(readDuration, data.timeout, 'timeout'),
    access: { public: data.public ?? false, roles: roles ? [roles] : [] },
  };
}
