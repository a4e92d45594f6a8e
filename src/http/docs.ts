import swagger from '@fastify/swagger';
import swaggerUi from '@fastify/swagger-ui';
import type { FastifyInstance } from 'fastify';
import type { Gateway } from '../gateway.js';
import { describeColumns } from '../openapi/columns.js';
import { buildDocument } from '../openapi/document.js';

/** So long a document is reused; after that it follows a changed table. */
const FRESH_MS = 10_000;

/** The document for the queries as they are now. It describes them, and never runs one. */
function liveDocument(gateway: Gateway, baseUrl: string): () => Promise<object> {
  let latest: { plans: Gateway['plans']; until: number; document: Promise<object> } | undefined;
  return () => {
    if (latest?.plans === gateway.plans && performance.now() < latest.until) return latest.document;
    const { endpoints, plans, routes } = gateway;
    const document = describeColumns(gateway, endpoints, false).then(({ columns, outage }) => {
      entry.until = outage ? 0 : performance.now() + FRESH_MS;
      return buildDocument(endpoints, columns, {
        tokensAreOn: gateway.tokensAreOn,
        takesKeys: gateway.idempotency !== undefined,
        baseUrl,
        routes,
      });
    });
    const entry = (latest = { plans, until: Infinity, document });
    return document;
  };
}

export async function registerDocs(app: FastifyInstance, gateway: Gateway): Promise<void> {
  const outerPath = gateway.settings.basePath + app.prefix;
  const current = liveDocument(gateway, outerPath || '/');
  // @fastify/swagger serves this object, whose content is brought up to date before each use.
  const document = {};
  const refresh = async (): Promise<void> => void Object.assign(document, await current());
  await app.register(swagger, { mode: 'static', specification: { document: document as never } });
  await app.register(swaggerUi, {
    routePrefix: '/docs',
    indexPrefix: outerPath,
    staticCSP:
      "default-src 'self'; img-src 'self' data:; style-src 'self' 'unsafe-inline'; frame-ancestors 'self'",
    theme: { title: 'query-gateway' },
    uiConfig: {
      layout: 'BaseLayout',
      deepLinking: true,
      tryItOutEnabled: true,
      defaultModelsExpandDepth: -1,
      validatorUrl: null,
    },
    uiHooks: {
      preHandler(request, _reply, done) {
        if (/\/(json|yaml)$/.test(request.routeOptions.url ?? ''))
          refresh().then(() => done(), done);
        else done();
      },
    },
  });
  app.get('/openapi.json', { preHandler: refresh }, () => app.swagger());
}
