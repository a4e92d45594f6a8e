import type { FastifyPluginAsync } from 'fastify';
import type { PluginOptions } from '../../base/public-types.js';
import { Gateway } from '../../engine/gateway.js';
import { HOSTS_TRACING } from '../../engine/tracing/spans.js';
import { registerRoutes } from './routes.js';

/** Fastify passes its own options of `register` on to the plugin. */
const FASTIFY_OPTIONS = new Set(['prefix', 'logLevel', 'logSerializers']);

/** Adds the gateway's routes to a Fastify application, in a scope of their own. */
export const queryGateway: FastifyPluginAsync<PluginOptions> = async (app, options) => {
  const own = Object.entries(options).filter(([name]) => !FASTIFY_OPTIONS.has(name));
  const gateway = await Gateway.start(Object.fromEntries(own) as unknown as PluginOptions);
  app.addHook('onClose', () => gateway.pipeline.idle().then(() => gateway.close()));
  await registerRoutes(app, gateway, { tracing: HOSTS_TRACING });
};
