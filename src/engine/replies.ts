// The two replies that every query can give: its JSON, and an error.
import { PROBLEMS, type GatewayError } from '../base/errors.js';
import type { Delivery, Reply } from './request.js';

export const JSON_TYPE = 'application/json; charset=utf-8';
export const PROBLEM_TYPE = 'application/problem+json';

export const jsonReply: Delivery = async (request, { run }, { status = 200 }) => {
  const body = await run(request);
  const isCached = request.stats.cache === 'hit';
  return { status, headers: { 'content-type': JSON_TYPE }, body, isCached };
};

/** The body follows RFC 9457. It leaves out the error's diagnosis, which is for the log alone. */
export function problemReply(error: GatewayError, requestId?: string): Reply & { body: Buffer } {
  const { code, status, message: detail, part, errors, outcome } = error;
  const type = `urn:query-gateway:${code}`;
  const title = PROBLEMS[code][1];
  const problem = { type, title, status, code, detail, requestId, part, errors, outcome };
  const headers: Reply['headers'] = {
    'content-type': `${PROBLEM_TYPE}; charset=utf-8`,
    'cache-control': 'no-store',
  };
  if (status === 401) headers['www-authenticate'] = 'Bearer';
  if (status === 503) headers['retry-after'] = '1';
  return { status, headers, body: Buffer.from(JSON.stringify(problem)), error };
}
