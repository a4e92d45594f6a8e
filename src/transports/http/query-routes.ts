import type { FastifyInstance, FastifyRequest } from 'fastify';
import { GatewayError } from '../../base/errors.js';
import { METHODS } from '../../catalog/definitions.js';
import { FORMATS } from '../../engine/exports/formats.js';
import type { Gateway } from '../../engine/gateway.js';
import type { Given } from '../../values/parameters/reader.js';
import type { Answerer, Asking } from './answerer.js';
import { givenIn, readBatch, readBody } from './body.js';
import { nameWildcard } from './tracing.js';

/** The query, or else the export, that a path names. */
function target(gateway: Gateway, path: string): Pick<Asking, 'plan' | 'format'> {
  const format = gateway.api.endpoint(path)
    ? undefined
    : FORMATS.find(({ extension }) => path.endsWith(`.${extension}`));
  const plan = format && gateway.api.endpoint(path.slice(0, path.lastIndexOf('.')));
  if (!plan) return { plan: gateway.api.find(path) };
  if (plan.exported) return { plan, format };
  throw new GatewayError(
    'unknown-query',
    `There is no query ${path}, and ${plan.name} has no @export.`,
  );
}

export function registerQueries(app: FastifyInstance, gateway: Gateway, answerer: Answerer): void {
  // One route serves every query, since Fastify cannot add routes when a file is added.
  app.route<{ Params: { '*': string } }>({
    method: [...METHODS, 'HEAD'],
    url: '/queries/*',
    handler(request, reply) {
      const { plan, format } = target(gateway, request.params['*']);
      nameWildcard(request, format ? `${plan.name}.${format.extension}` : plan.name);
      const { method } = request;
      if (method !== 'POST' && (plan.writes || (method !== 'GET' && method !== 'HEAD'))) {
        reply.header('allow', plan.writes ? 'POST' : 'GET, HEAD, POST');
        throw new GatewayError(
          'method-not-allowed',
          plan.writes ? `${plan.name} writes, so it takes POST.` : 'Use GET or POST.',
        );
      }
      return answerer.answer(request, reply, { plan, format, read: () => givenIn(request) });
    },
  });

  app.post('/batch', (request, reply) => {
    const { parts, entries } = readBatch(readBody(request));
    return answerer.answer(request, reply, {
      plan: gateway.batchOf(parts),
      read: () => ({ entries }),
    });
  });
}

// The routes that `@route` and `route:` add.

/** Fastify decodes its wildcard whole, after which `%2F` could not be told from a slash. */
function segmentsIn({ url, params }: FastifyRequest<{ Params: { '*': string } }>): string[] {
  const segments = (url.split(/[?#]/, 1)[0] as string).split('/').map(decodeURIComponent);
  let first = segments.length - 1;
  while (first > 0 && segments.slice(first).join('/').length < params['*'].length) first--;
  return segments.slice(first);
}

export function registerApi(app: FastifyInstance, gateway: Gateway, answerer: Answerer): void {
  app.route<{ Params: { '*': string } }>({
    method: [...METHODS, 'HEAD'],
    url: `${gateway.settings.apiPrefix}/*`,
    handler(request, reply) {
      const fitting = gateway.api.routes.match(segmentsIn(request));
      const method = request.method === 'HEAD' ? 'GET' : request.method;
      if (fitting.length === 0) return reply.callNotFound();
      const found = fitting.find(({ route }) => route.method === method);
      if (!found) {
        const methods = [...new Set(fitting.map(({ route }) => route.method))];
        reply.header('allow', methods.join(', ').replace('GET', 'GET, HEAD'));
        throw new GatewayError('method-not-allowed', `Use ${methods.join(' or ')}.`);
      }
      const { plan, route, values: path } = found;
      nameWildcard(request, route.path.slice(1));
      const read = (): Given => ({ ...givenIn(request), path });
      return answerer.answer(request, reply, { plan, read, status: route.status });
    },
  });
}
