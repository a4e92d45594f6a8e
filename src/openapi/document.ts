import { needsToken } from '../access.js';
import { pascalCase, uniqueNames } from '../text/names.js';
import { objectSchema, type JsonSchema } from '../parameters/json-schema.js';
import type { Parameter } from '../parameters/parameter.js';
import { schemaOf } from '../parameters/schema.js';
import type { Plan } from '../plan/plan.js';
import { isRequired, pathOf } from '../plan/summary.js';
import { isJson } from '../sql/types.js';
import type { KnownColumns } from './columns.js';
import {
  ERROR_RESPONSES,
  errorResponses,
  FIXED_SCHEMAS,
  fixedPaths,
  jsonContent,
  schemaRef,
} from './fixed.js';
import { ProjectionSchemas } from './projections.js';
import { replySchema } from './reply-schema.js';

export interface DocumentOptions {
  readonly tokensAreOn: boolean;
  readonly baseUrl: string;
}

/** The stem of each plan's schema names and operation ids, which allow only ASCII. */
export function identifiers(plans: readonly Plan[]): Map<Plan, string> {
  const unique = uniqueNames();
  const ascii = (name: string): string => pascalCase(name).normalize('NFKD').replace(/\W/g, '');
  return new Map(plans.map((plan) => [plan, unique(ascii(plan.name).replace(/^(?!\D)/, 'Query'))]));
}

const jsonSchemaOf = (parameter: Parameter): JsonSchema => ({ ...schemaOf(parameter).meta() });
const exampleOf = (parameter: Parameter): unknown =>
  (jsonSchemaOf(parameter).examples as unknown[] | undefined)?.[0];

function inQuery(parameter: Parameter): object {
  const { name, type } = parameter;
  const { description, ...schema } = jsonSchemaOf(parameter);
  // An example fills in the form, where an optional one would filter the first try.
  const value = { schema, example: isRequired(parameter) ? exampleOf(parameter) : undefined };
  const asJson = type.kind === 'rows' || isJson(type.kind === 'list' ? type.item : type);
  return {
    name,
    in: 'query',
    description,
    required: isRequired(parameter),
    ...(asJson ? { content: { 'application/json': value } } : value),
  };
}

function bodySchema(parameters: readonly Parameter[]): JsonSchema {
  const required = parameters.filter(isRequired).map(({ name }) => name);
  const members = parameters.map((parameter) => [parameter.name, jsonSchemaOf(parameter)] as const);
  return { ...objectSchema(members, required), additionalProperties: false };
}

function accessNotes({ access, parameters }: Plan): string[] {
  const claims = new Set(parameters.all.flatMap(({ merged }) => merged.claim ?? []));
  return [
    ...access.roles.map((roles) => `Needs the role ${roles.join(' or ')}.`),
    ...[...claims].map((claim) => `Needs the claim ${claim}.`),
  ];
}

function pathItem(plan: Plan, id: string, tokensAreOn: boolean): object {
  const { open } = plan.parameters;
  const [summary, ...rest] = plan.description.split(/\n\s*\n|(?<=\.)\s+/);
  const secured = needsToken(plan, tokensAreOn);
  const common = {
    summary: summary?.replaceAll('\n', ' ') || undefined,
    description: [rest.join(' '), ...accessNotes(plan)].filter(Boolean).join('\n\n') || undefined,
    tags: [plan.name.includes('/') ? plan.name.slice(0, plan.name.indexOf('/')) : 'queries'],
    security: secured ? [{ jwt: [] }] : [],
  };
  const responses = {
    200: { description: 'The reply.', content: jsonContent(schemaRef(`${id}Reply`)) },
    ...errorResponses([
      400,
      ...(secured ? [401, 403] : []),
      404,
      ...(plan.writes ? [409] : []),
      422,
      500,
      503,
      504,
    ]),
  };
  const example = Object.fromEntries(open.map((each) => [each.name, exampleOf(each)]));
  const content = { 'application/json': { schema: schemaRef(`${id}Parameters`), example } };
  const post = {
    operationId: `post${id}`,
    ...common,
    requestBody: { required: open.some(isRequired), content },
    responses,
  };
  if (plan.writes) return { post };
  const cached = { ...responses, 304: { description: 'The ETag in If-None-Match still holds.' } };
  return {
    get: { operationId: `get${id}`, ...common, parameters: open.map(inQuery), responses: cached },
    post,
  };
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
  const paths = ids.map(
    ([plan, id]) => [pathOf(plan), pathItem(plan, id, options.tokensAreOn)] as const,
  );
  return {
    openapi: '3.1.0',
    info: {
      title: 'query-gateway',
      version: '1',
      description: 'Each request is one round trip to the database.',
    },
    servers: [{ url: options.baseUrl }],
    paths: { ...Object.fromEntries(paths), ...fixedPaths(options.tokensAreOn) },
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
