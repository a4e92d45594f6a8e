// The operations of one query: its own endpoint, its exports and its routes.
import type { Route } from '../../catalog/definitions.js';
import { parameterIn, segmentsOf } from '../../catalog/routes.js';
import { needsToken } from '../../engine/access/rules.js';
import type { Format } from '../../engine/exports/formats.js';
import type { Exported, Plan } from '../../plan/plan.js';
import { isJson } from '../../sql/types.js';
import { objectSchema, type JsonSchema } from '../../values/parameters/json-schema.js';
import type { Parameter } from '../../values/parameters/parameter.js';
import { schemaOf } from '../../values/parameters/schema.js';
import { freshnessNotes, isRequired } from '../summary.js';
import type { DocumentOptions } from './document.js';
import { errorResponses, jsonContent, KEY_HEADER, schemaRef } from './fixed.js';

const jsonSchemaOf = (parameter: Parameter): JsonSchema => ({ ...schemaOf(parameter).meta() });
const exampleOf = (parameter: Parameter): unknown =>
  (jsonSchemaOf(parameter).examples as unknown[] | undefined)?.[0];

function inQuery(parameter: Parameter): object {
  const { name, type } = parameter;
  const { description, ...schema } = jsonSchemaOf(parameter);
  // /docs fills its form with the examples, so an optional parameter's would filter the first try.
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

export function bodySchema(parameters: readonly Parameter[]): JsonSchema {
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

function requestBodyOf(parameters: readonly Parameter[], schema: JsonSchema): object {
  const example = Object.fromEntries(parameters.map((each) => [each.name, exampleOf(each)]));
  return {
    required: parameters.some(isRequired),
    content: { 'application/json': { schema, example } },
  };
}

export class Operations {
  private readonly common: object;
  private readonly errors: object;
  private readonly headers: readonly object[];

  /** `id` is the stem of its schemas' names. */
  constructor(
    private readonly plan: Plan,
    private readonly id: string,
    { tokensAreOn, takesKeys }: DocumentOptions,
  ) {
    this.headers = takesKeys && plan.writes ? [KEY_HEADER] : [];
    const [summary, ...rest] = plan.description.split(/\n\s*\n|(?<=\.)\s+/);
    const secured = needsToken(plan, tokensAreOn);
    this.common = {
      summary: summary?.replaceAll('\n', ' ') || undefined,
      description:
        [rest.join(' '), ...accessNotes(plan), ...freshnessNotes(plan)]
          .filter(Boolean)
          .join('\n\n') || undefined,
      tags: [plan.name.includes('/') ? plan.name.slice(0, plan.name.indexOf('/')) : 'queries'],
      security: secured ? [{ jwt: [] }] : [],
    };
    this.errors = errorResponses([
      400,
      ...(secured ? [401, 403] : []),
      404,
      ...(plan.writes ? [409] : []),
      422,
      500,
      503,
      504,
    ]);
  }

  /** The path item of `/queries/NAME`. */
  endpoint(): object {
    const { plan, id, common } = this;
    const { open } = plan.parameters;
    const requestBody = requestBodyOf(open, schemaRef(`${id}Parameters`));
    const post = {
      operationId: `post${id}`,
      ...common,
      requestBody,
      responses: this.responses('POST'),
    };
    if (plan.writes)
      return { post: this.headers.length > 0 ? { ...post, parameters: this.headers } : post };
    const parameters = open.map(inQuery);
    return {
      get: { operationId: `get${id}`, ...common, parameters, responses: this.responses('GET') },
      post,
    };
  }

  export(format: Format, { plan }: Exported): object {
    const content = { [format.mediaType]: { schema: { type: 'string' } } };
    return {
      get: {
        operationId: `${format.extension}${this.id}`,
        ...this.common,
        parameters: plan.parameters.open.map(inQuery),
        responses: { 200: { description: 'All the rows, as a file.', content }, ...this.errors },
      },
    };
  }

  /** `template` is the route whose path stands in the document. It may give the parameters other names. */
  route(route: Route, template: Route): object {
    const { parameters: reader, routes } = this.plan;
    const shown = segmentsOf(template);
    const inPath = new Map(
      segmentsOf(route).flatMap((segment, at) => {
        const parameter = reader.find(parameterIn(segment) ?? '')?.merged;
        return parameter ? [[parameter, parameterIn(shown[at] as string)] as const] : [];
      }),
    );
    const rest = reader.open.filter((parameter) => !inPath.has(parameter));
    const hasBody = route.method !== 'GET' && route.method !== 'DELETE';
    return {
      operationId: `route${routes.indexOf(route) + 1}Of${this.id}`,
      ...this.common,
      parameters: [
        ...[...inPath].map(([parameter, name]) => ({
          ...inQuery(parameter),
          name,
          in: 'path',
          required: true,
        })),
        ...(hasBody ? [] : rest.map(inQuery)),
        ...this.headers,
      ],
      requestBody: hasBody && rest.length > 0 ? requestBodyOf(rest, bodySchema(rest)) : undefined,
      responses: this.responses(route.method, route.status),
    };
  }

  private responses(method: string, status = 200): object {
    if (status === 204) return { 204: { description: 'It is done.' }, ...this.errors };
    return {
      [status]: { description: 'The reply.', content: jsonContent(schemaRef(`${this.id}Reply`)) },
      ...this.errors,
      ...(method === 'GET'
        ? { 304: { description: 'The ETag in If-None-Match still holds.' } }
        : {}),
    };
  }
}
