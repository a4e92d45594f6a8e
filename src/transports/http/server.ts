import { randomUUID } from 'node:crypto';
import { STATUS_CODES, type IncomingMessage } from 'node:http';
import type { Socket } from 'node:net';
import Fastify, { LogController, type FastifyBaseLogger, type FastifyInstance } from 'fastify';
import { GatewayError } from '../../base/errors.js';
import type { Gateway } from '../../engine/gateway.js';
import { PROBLEM_TYPE, problemReply } from '../../engine/replies.js';
import { errorHandler } from './errors.js';
import { registerRoutes, type Hosting } from './routes.js';

/** Room for a list of 10,000 ids in a URL. */
const MAX_HEADER_BYTES = 128 * 1024;
/** How long a request may take to arrive. */
const REQUEST_TIMEOUT_MS = 60_000;
/** After its last query, how long a closing server waits for clients that are slow to send or read. */
const LINGER_MS = 5000;

function requestId({ headers }: IncomingMessage): string {
  const given = headers['x-request-id'];
  return typeof given === 'string' && /^[\w.:-]{1,100}$/.test(given) ? given : randomUUID();
}

/** Answers bytes that are no valid HTTP request, for which Fastify has no reply object. */
function refuseOnSocket({ code }: { code?: string }, socket: Socket): void {
  if (code === 'ECONNRESET' || !socket.writable) return void socket.destroy();
  const [status, message] =
    code === 'HPE_HEADER_OVERFLOW'
      ? [431, 'The URL or the headers are too long. Send long parameters with POST.']
      : code === 'ERR_HTTP_REQUEST_TIMEOUT'
        ? [408, 'The request took too long to arrive.']
        : [400, 'This is not valid HTTP. Is the URL percent-encoded?'];
  const { body } = problemReply(
    new GatewayError('invalid-request', message, { status }),
    randomUUID(),
  );
  const head = `HTTP/1.1 ${status} ${STATUS_CODES[status]}\r\ncontent-type: ${PROBLEM_TYPE}\r\nconnection: close`;
  socket.end(`${head}\r\ncontent-length: ${body.length}\r\n\r\n${body.toString()}`);
  setTimeout(() => socket.destroy(), 1000).unref();
}

const pathOf = (url: string): string => url.split('?', 1)[0]?.slice(0, 300) ?? '';

/** The gateway's own HTTP server. Closing it leaves the gateway open. */
export async function buildServer(
  gateway: Gateway,
  logger: FastifyBaseLogger,
  hosting: Hosting = {},
): Promise<FastifyInstance> {
  const { maxBodyBytes, trustProxy } = gateway.settings;
  const app = Fastify({
    loggerInstance: logger,
    // Fastify's own lines hold the whole URL, and so the values of parameters.
    logController: new LogController({ disableRequestLogging: true }),
    genReqId: requestId,
    bodyLimit: maxBodyBytes,
    trustProxy: trustProxy.length > 0 && [...trustProxy],
    requestTimeout: REQUEST_TIMEOUT_MS,
    return503OnClosing: false,
    http: { maxHeaderSize: MAX_HEADER_BYTES },
    clientErrorHandler: refuseOnSocket,
    frameworkErrors: errorHandler(maxBodyBytes),
  });

  if (logger.level === 'info' || logger.level === 'debug' || logger.level === 'trace') {
    app.addHook('onResponse', (request, reply, done) => {
      const path = pathOf(request.url);
      const line = {
        method: request.method,
        path,
        status: reply.statusCode,
        ms: Math.round(reply.elapsedTime * 10) / 10,
      };
      request.log[path.startsWith('/health') ? 'debug' : 'info'](line, 'request');
      done();
    });
  }
  await registerRoutes(app, gateway, { ...hosting, isOwnServer: true });
  app.get('/', (_request, reply) => reply.redirect('docs'));
  app.setNotFoundHandler((request, reply) => {
    const path = pathOf(request.url);
    const other = (['GET', 'POST'] as const).find((method) => app.hasRoute({ method, url: path }));
    if (!other)
      throw new GatewayError(
        'unknown-route',
        'There is no such route. Queries are listed at /queries.',
      );
    reply.header('allow', other);
    throw new GatewayError('method-not-allowed', `Use ${other}.`);
  });
  return app;
}

/** Stops listening, and resolves once the requests in flight have been answered. */
export async function drain(app: FastifyInstance, { fleet }: Gateway): Promise<void> {
  let lastBusy = performance.now();
  // A connection that is kept alive would otherwise hold the server open after its reply.
  const sweeper = setInterval(() => {
    if (fleet.inUse > 0) lastBusy = performance.now();
    if (performance.now() - lastBusy > LINGER_MS) app.server.closeAllConnections();
    else app.server.closeIdleConnections();
  }, 50);
  await app.close();
  // A write whose caller has gone is still running.
  while (fleet.inUse > 0) await new Promise((resolve) => setTimeout(resolve, 20));
  clearInterval(sweeper);
}
