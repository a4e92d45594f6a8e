// The routes that `@route` and `route:` add.
import type { FastifyInstance, FastifyRequest } from 'fastify';
import { GatewayError } from '../../base/errors.js';
import { METHODS } from '../../catalog/definitions.js';
import type { Gateway } from '../../engine/gateway.js';
import type { Given } from '../../values/parameters/reader.js';
import type { Answerer } from './answerer.js';
import { givenIn } from './body.js';
import { nameWildcard } from './tracing.js';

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
      const fitting = gateway.routes.match(segmentsIn(request));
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
