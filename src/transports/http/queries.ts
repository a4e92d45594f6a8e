import type { FastifyInstance } from 'fastify';
import { GatewayError } from '../../base/errors.js';
import { METHODS } from '../../catalog/definitions.js';
import { FORMATS } from '../../engine/exports/format.js';
import type { Gateway } from '../../engine/gateway.js';
import type { Answerer, Asking } from './answerer.js';
import { givenIn, readBatch, readBody } from './body.js';
import { nameWildcard } from './tracing.js';

/** The query, or else the export, that a path names. */
function target(gateway: Gateway, path: string): Pick<Asking, 'plan' | 'format'> {
  const format = gateway.endpoint(path)
    ? undefined
    : FORMATS.find(({ extension }) => path.endsWith(`.${extension}`));
  const plan = format && gateway.endpoint(path.slice(0, path.lastIndexOf('.')));
  if (!plan) return { plan: gateway.find(path) };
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
