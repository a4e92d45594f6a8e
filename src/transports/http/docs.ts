import swagger from '@fastify/swagger';
import swaggerUi from '@fastify/swagger-ui';
import type { FastifyInstance } from 'fastify';
import type { Gateway } from '../../engine/gateway.js';
import { described } from '../../inspect/openapi/columns.js';
import { buildDocument } from '../../inspect/openapi/document.js';

export async function registerDocs(app: FastifyInstance, gateway: Gateway): Promise<void> {
  const outerPath = gateway.settings.basePath + app.prefix;
  const current = described(
    gateway,
    (api) => api.endpoints,
    (columns, { endpoints, routes }) =>
      buildDocument(endpoints, columns, {
        tokensAreOn: gateway.access.tokensAreOn,
        takesKeys: gateway.idempotency !== undefined,
        baseUrl: outerPath || '/',
        routes,
      }),
  );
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
