import { hash } from 'node:crypto';
import type { FastifyReply, FastifyRequest } from 'fastify';
import { acceptedCoding } from './compression.js';

export const JSON_TYPE = 'application/json; charset=utf-8';

/** A smaller reply takes a packet or two either way. */
const LEAST_COMPRESSED = 2048;

/** Those of replies that the cache holds, for as long as it does. */
const keptTags = new WeakMap<Buffer, string>();

function etagOf(json: Buffer, isKept: boolean): string {
  let etag = isKept ? keptTags.get(json) : undefined;
  if (etag === undefined) {
    etag = `"${hash('sha1', json, 'base64url')}"`;
    if (isKept) keptTags.set(json, etag);
  }
  return etag;
}

function isFresh(ifNoneMatch: string | undefined, etag: string): boolean {
  return ifNoneMatch !== undefined && (ifNoneMatch.includes(etag) || ifNoneMatch.trim() === '*');
}

/** Sends a query's reply. That of a GET has an ETag, and is a 304 if the caller has it already. */
export function sendJson(
  request: FastifyRequest,
  reply: FastifyReply,
  json: Buffer,
  { compression, isKept }: { readonly compression: boolean; readonly isKept: boolean },
): FastifyReply | Promise<FastifyReply> {
  if (reply.statusCode === 204) return reply.header('cache-control', 'no-store').send();
  const coding =
    compression && json.length >= LEAST_COMPRESSED ? acceptedCoding(request, reply) : undefined;
  if (request.method === 'GET' || request.method === 'HEAD') {
    const etag = etagOf(json, isKept);
    // A strong one would promise the same bytes.
    reply.header('etag', coding ? `W/${etag}` : etag).header('cache-control', 'private, no-cache');
    if (isFresh(request.headers['if-none-match'], etag)) return reply.code(304).send();
  } else reply.header('cache-control', 'no-store');
  reply.header('content-type', JSON_TYPE);
  if (!coding) return reply.send(json);
  return coding
    .compress(json)
    .then((body) => reply.header('content-encoding', coding.name).send(body));
}
