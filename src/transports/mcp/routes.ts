// The Model Context Protocol's routes. Access is decided here, and the SDK is loaded at the first request.
import type { FastifyInstance, FastifyReply, FastifyRequest } from 'fastify';
import { GatewayError, toGatewayError } from '../../base/errors.js';
import { isLoopback, type Settings } from '../../base/settings.js';
import { authorize, needsToken, type Caller } from '../../engine/access.js';
import type { Gateway } from '../../engine/gateway.js';
import { described, type KnownColumns } from '../../inspect/openapi/columns.js';
import type { Plan } from '../../plan/plan.js';
import { entriesOf, type Json } from '../../values/parameters/json.js';
import { readClaim, type Given } from '../../values/parameters/reader.js';
import type { Answerer } from '../http/answerer.js';
import { parseBody } from '../http/body.js';
import { logProblem, problemBody } from '../http/problems.js';
import type { Exchange } from './exchange.js';
import { tooLargeForModel } from './tools.js';

const METADATA = '/.well-known/oauth-protected-resource';

/** Unlike elsewhere, the gateway's own host does not do: a page on another site can point its name here. */
function checkOrigin(
  { headers: { origin, host } }: FastifyRequest,
  { corsOrigins }: Settings,
): void {
  if (origin === undefined || corsOrigins.includes('*') || corsOrigins.includes(origin)) return;
  const url = URL.canParse(origin) ? new URL(origin) : undefined;
  if (url && url.host === host && isLoopback(url.hostname)) return;
  throw new GatewayError(
    'forbidden',
    'Other sites may not call tools here. List yours in CORS_ORIGINS.',
  );
}

function mayRun(plan: Plan, caller: Caller | undefined, tokensAreOn: boolean): boolean {
  try {
    authorize(plan, caller, tokensAreOn);
  } catch {
    return false;
  }
  return plan.parameters.all.every(
    ({ merged: { claim } }) =>
      claim === undefined || (readClaim(caller?.claims, claim) ?? null) !== null,
  );
}

class McpRoutes {
  private readonly columns: () => Promise<KnownColumns>;

  constructor(
    private readonly gateway: Gateway,
    private readonly answerer: Answerer,
    /** What stands before `/mcp` in the path that callers use. */
    private readonly outerPath: string,
  ) {
    this.columns = described(
      gateway,
      (api) => [...api.tools.byName.values()],
      (columns) => columns,
    );
  }

  /** RFC 9728. */
  metadata(request: FastifyRequest): object {
    const { jwtIssuer = [] } = this.gateway.settings;
    const issuers = jwtIssuer.filter((issuer) => URL.canParse(issuer) && !issuer.includes(','));
    return {
      resource: `${this.base(request)}/mcp`,
      authorization_servers: issuers.length > 0 ? issuers : undefined,
      bearer_methods_supported: ['header'],
    };
  }

  async answer(request: FastifyRequest, reply: FastifyReply): Promise<FastifyReply> {
    const {
      settings,
      api: { tools },
    } = this.gateway;
    checkOrigin(request, settings);
    if (request.method !== 'POST') {
      reply.header('allow', 'POST');
      throw new GatewayError('method-not-allowed', 'Use POST. There is no stream and no session.');
    }
    // The SDK's own reading of the arguments would round their numbers.
    const message = parseBody(request.body as Buffer | undefined);
    const params = message.get('params');
    const member = (key: string): Json | undefined =>
      params instanceof Map ? params.get(key) : undefined;
    const name = message.get('method') === 'tools/call' && member('name');
    const caller = await this.admit(
      request,
      reply,
      typeof name === 'string' ? tools.byName.get(name) : undefined,
    );

    const exchange: Exchange = {
      tools: tools.byName,
      list: async () =>
        new Map(
          [...(await this.columns())].filter(([plan]) =>
            mayRun(plan, caller, this.gateway.tokensAreOn),
          ),
        ),
      call: (plan) =>
        this.call(request, reply, plan, { entries: entriesOf(member('arguments')) ?? [] }),
    };
    const headers = Object.entries(request.headers).filter(([key]) =>
      /^(accept|content-type|mcp-.*)$/.test(key),
    );
    const init = {
      method: 'POST',
      headers: headers as [string, string][],
      body: (request.body as Buffer | undefined)?.toString(),
    };
    const { answerMcp } = await import('./exchange.js');
    const { response, body } = await answerMcp(
      new globalThis.Request('http://localhost/mcp', init),
      exchange,
    );
    const type = response.headers.get('content-type');
    if (type) reply.type(type);
    return reply
      .code(response.status)
      .header('cache-control', 'no-store')
      .send(body || undefined);
  }

  /** A 401 has a client log in, so it is the answer whenever a token is needed to do anything. */
  private async admit(
    request: FastifyRequest,
    reply: FastifyReply,
    called?: Plan,
  ): Promise<Caller | undefined> {
    const {
      tokensAreOn,
      api: { tools },
      fleet,
    } = this.gateway;
    if (!tokensAreOn) return undefined;
    try {
      const caller = await this.answerer.callers.identify(request.headers.authorization);
      const plans = called ? [called] : [...tools.byName.values()];
      if (!caller && plans.every((plan) => needsToken(plan, true)))
        authorize(plans[0] as Plan, caller, true);
      if (caller) fleet.tenants?.of(caller.claims);
      return caller;
    } catch (error) {
      if (toGatewayError(error).status === 401)
        reply.header(
          'www-authenticate',
          `Bearer resource_metadata="${this.base(request)}${METADATA}/mcp"`,
        );
      throw error;
    }
  }

  private async call(
    request: FastifyRequest,
    reply: FastifyReply,
    plan: Plan,
    given: Given,
  ): ReturnType<Exchange['call']> {
    const { gateway } = this;
    const most = gateway.settings.mcpMaxReplyBytes;
    try {
      const json = await this.answerer.watch(
        request,
        reply,
        plan,
        false,
        async (caller, extras) => {
          // A client sends the same headers with every call, so no key can be one call's own.
          const own = await gateway.execute(plan, given, caller, {
            ...extras,
            idempotencyKey: undefined,
          });
          if (own.length > most) throw tooLargeForModel(plan, own.length, most);
          return own;
        },
      );
      return { json: json.toString(), isError: false };
    } catch (thrown) {
      const error = toGatewayError(thrown);
      if (error.status >= 500 || error.diagnosis.message) logProblem(request, error);
      return { json: problemBody(error, request.id), isError: true };
    }
  }

  /** An audience that is this very endpoint says it best, whatever a proxy has made of the request. */
  private base({ protocol, host }: FastifyRequest): string {
    const own = this.gateway.settings.jwtAudience?.find((each) =>
      /^https?:\/\/[^,]+\/mcp$/.test(each),
    );
    return (
      own?.slice(0, -'/mcp'.length) ??
      `${protocol}://${host.replace(/[^\w.:[\]-]/g, '')}${this.outerPath}`
    );
  }
}

export function registerMcp(app: FastifyInstance, gateway: Gateway, answerer: Answerer): void {
  const routes = new McpRoutes(gateway, answerer, gateway.settings.basePath + app.prefix);
  // A reload may add the first tool, or take the last.
  const requireTools = (): void => {
    if (gateway.api.tools.byName.size === 0)
      throw new GatewayError('unknown-route', 'There is no such route. No query has @tool.');
  };
  app.route({
    method: ['GET', 'POST', 'DELETE'],
    url: '/mcp',
    handler: (request, reply) => (requireTools(), routes.answer(request, reply)),
  });
  for (const url of gateway.tokensAreOn ? [METADATA, `${METADATA}/mcp`] : [])
    app.get(url, (request) => (requireTools(), routes.metadata(request)));
}
