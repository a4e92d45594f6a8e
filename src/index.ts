import type { FastifyPluginAsync } from 'fastify';
import type { GatewayOptions, PluginOptions, QueryGateway } from './base/public-types.js';
import { checkSettings } from './base/settings.js';
import { callerFrom } from './engine/access.js';
import { Gateway } from './engine/gateway.js';
import { HOSTS_TRACING, traced } from './engine/tracing/spans.js';
import { validateOnce } from './inspect/validate.js';
import { registerRoutes } from './transports/http/routes.js';
import { entriesOf } from './values/parameters/json.js';

export { GatewayError } from './base/errors.js';
export type {
  ExecuteOptions,
  GatewayOptions,
  PluginOptions,
  QueryGateway,
  Validation,
  ValidationEntry,
} from './base/public-types.js';

async function open({ setup, ...options }: GatewayOptions): Promise<Gateway> {
  const gateway = await Gateway.open(checkSettings(options), { create: setup !== undefined });
  try {
    gateway.load();
    if (setup !== undefined) await gateway.database.script(setup);
    return gateway;
  } catch (error) {
    await gateway.close();
    throw error;
  }
}

/** Runs and validates queries in this process, with no HTTP. Call `close` when done. */
export async function createGateway(options: GatewayOptions): Promise<QueryGateway> {
  const gateway = await open(options);
  const executeText: QueryGateway['executeText'] = async (
    name,
    parameters = {},
    { claims, idempotencyKey } = {},
  ) => {
    const caller = claims && callerFrom(claims, gateway.settings.jwtRolesClaim);
    const plan = gateway.api.find(name);
    const given = { entries: entriesOf(parameters) ?? [] };
    return String(
      await traced(plan.name, (stats) =>
        gateway.execute(plan, given, caller, { stats, idempotencyKey }),
      ),
    );
  };
  return {
    executeText,
    execute: async (...args) => JSON.parse(await executeText(...args)) as unknown,
    validate: () => validateOnce(gateway),
    close: () => gateway.close(),
  };
}

const FASTIFY_OPTIONS = new Set(['prefix', 'logLevel', 'logSerializers']);

/** Adds the gateway's routes to a Fastify application, in a scope of their own. */
export const queryGateway: FastifyPluginAsync<PluginOptions> = async (app, options) => {
  const own = Object.entries(options).filter(([name]) => !FASTIFY_OPTIONS.has(name));
  const gateway = await open(Object.fromEntries(own) as unknown as PluginOptions);
  app.addHook('onClose', () => gateway.close());
  await registerRoutes(app, gateway, { tracing: HOSTS_TRACING });
};
