import type { FastifyError, FastifyReply, FastifyRequest } from 'fastify';
import { GatewayError, PROBLEMS, toGatewayError } from '../../base/errors.js';

export const PROBLEM_TYPE = 'application/problem+json';

/** RFC 9457. The diagnosis is left out: it is for the log. */
export function problemBody(error: GatewayError, requestId: string): string {
  const { code, status, message: detail, part, errors, outcome } = error;
  const type = `urn:query-gateway:${code}`;
  return JSON.stringify({
    type,
    title: PROBLEMS[code][1],
    status,
    code,
    detail,
    requestId,
    part,
    errors,
    outcome,
  });
}

function fromFramework(thrown: unknown, maxBodyBytes: number): GatewayError {
  if (thrown instanceof GatewayError) return thrown;
  const { statusCode = 500, code = '' } = thrown as Partial<FastifyError>;
  if (statusCode === 413)
    return new GatewayError('body-too-large', `The body is over ${maxBodyBytes} bytes.`);
  if (statusCode === 415) {
    return new GatewayError('unsupported-media-type', 'Send the parameters as application/json.');
  }
  if (statusCode >= 500) return toGatewayError(thrown);
  // Fastify's own messages may repeat the URL, and with it parameter values.
  return new GatewayError('invalid-request', `The request cannot be read${code && ` (${code})`}.`, {
    status: statusCode,
  });
}

export function logProblem({ log }: FastifyRequest, error: GatewayError, lead = ''): void {
  const { status, code, part, outcome, diagnosis, cause } = error;
  const { message: database, file, line } = diagnosis;
  const entry = { code, part, outcome, file, line, database, err: cause };
  if (status >= 500) log.error(entry, lead + error.message);
  // A query's own message may hold what the caller sent.
  else log.info(entry, lead + (code === 'client-gone' ? error.message : PROBLEMS[code][1]));
}

export function problemSender(
  maxBodyBytes: number,
): (thrown: unknown, request: FastifyRequest, reply: FastifyReply) => void {
  return (thrown, request, reply) => {
    const error = fromFramework(thrown, maxBodyBytes);
    const { status } = error;
    if (status >= 500 || error.diagnosis.message) logProblem(request, error);
    if (status === 401 && !reply.hasHeader('www-authenticate'))
      reply.header('www-authenticate', 'Bearer');
    if (status === 503) reply.header('retry-after', '1');
    reply
      .code(status)
      .header('x-request-id', request.id)
      .header('cache-control', 'no-store')
      .type(PROBLEM_TYPE);
    void reply.send(problemBody(error, request.id));
  };
}
