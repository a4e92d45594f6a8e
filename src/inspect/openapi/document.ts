import { pascalCase, uniqueNames } from '../../base/names.js';
import type { Route } from '../../catalog/definitions.js';
import { FORMATS } from '../../engine/exports/formats.js';
import type { Plan } from '../../plan/plan.js';
import { shapeOf, type RouteTable } from '../../plan/route-table.js';
import { pathOf } from '../summary.js';
import type { KnownColumns } from './columns.js';
import { ERROR_RESPONSES, FIXED_SCHEMAS, fixedPaths } from './fixed.js';
import { bodySchema, Operations } from './operations.js';
import { ProjectionSchemas } from './projections.js';
import { replySchema } from './reply-schema.js';

export interface DocumentOptions {
  readonly tokensAreOn: boolean;
  /** Writes take idempotency keys. */
  readonly takesKeys: boolean;
  readonly baseUrl: string;
  readonly routes: RouteTable;
}

/** An ASCII identifier for each plan, from which its schema names and operation ids are made. */
export function identifiers(plans: readonly Plan[]): Map<Plan, string> {
  const unique = uniqueNames();
  const ascii = (name: string): string => pascalCase(name).normalize('NFKD').replace(/\W/g, '');
  return new Map(plans.map((plan) => [plan, unique(ascii(plan.name).replace(/^(?!\D)/, 'Query'))]));
}

function pathItems(ids: ReadonlyMap<Plan, string>, options: DocumentOptions): object {
  const { routes } = options;
  const paths: Record<string, object> = {};
  const templates = new Map<string, Route>();
  for (const [plan, id] of ids) {
    const operations = new Operations(plan, id, options);
    paths[pathOf(plan)] = operations.endpoint();
    for (const format of FORMATS) {
      // If a query is itself named like this export, such as `orders.csv`, the query keeps the
      // path.
      if (plan.exported)
        paths[`${pathOf(plan)}.${format.extension}`] ??= operations.export(format, plan.exported);
    }
    for (const route of routes.of(plan)) {
      // OpenAPI allows no two paths that differ only in the names of their parameters.
      const template = templates.get(shapeOf(route)) ?? route;
      templates.set(shapeOf(route), template);
      const path = routes.prefix + template.path;
      paths[path] = {
        ...paths[path],
        [route.method.toLowerCase()]: operations.route(route, template),
      };
    }
  }
  return paths;
}

/** The OpenAPI document. The same files on the same tables always give the same text. */
export function buildDocument(
  plans: readonly Plan[],
  columns: KnownColumns,
  options: DocumentOptions,
): object {
  const ids = [...identifiers(plans)];
  const projections = new ProjectionSchemas();
  const schemas = ids.flatMap(([plan, id]) => [
    [`${id}Parameters`, bodySchema(plan.parameters.open)] as const,
    [
      `${id}Reply`,
      replySchema(plan, columns.get(plan) ?? [], (each) => projections.schemaOf(each, id)),
    ] as const,
  ]);
  return {
    openapi: '3.1.0',
    info: {
      title: 'query-gateway',
      version: '1',
      description: 'Each request is one round trip to the database.',
    },
    servers: [{ url: options.baseUrl }],
    paths: {
      ...pathItems(new Map(ids), options),
      ...fixedPaths(options.tokensAreOn, options.takesKeys),
    },
    components: {
      schemas: { ...Object.fromEntries([...schemas, ...projections.components]), ...FIXED_SCHEMAS },
      responses: ERROR_RESPONSES,
      securitySchemes: {
        jwt: { type: 'http', scheme: 'bearer', bearerFormat: 'JWT' },
        operatorToken: {
          type: 'http',
          scheme: 'bearer',
          description: 'The value of OPERATOR_TOKEN.',
        },
      },
    },
  };
}
