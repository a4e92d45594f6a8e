import type { Transform } from 'node:stream';
import { promisify } from 'node:util';
import { brotliCompress, constants, createBrotliCompress, createGzip, gzip } from 'node:zlib';
import type { FastifyReply, FastifyRequest } from 'fastify';
import Negotiator from 'negotiator';

export interface Coding {
  readonly name: string;
  compress(body: Buffer): Promise<Buffer>;
  stream(): Transform;
}

// The quickest levels. Rows repeat so much that higher ones gain little for their time.
const GZIP = { level: 1, chunkSize: 64 * 1024 };
const BROTLI = { params: { [constants.BROTLI_PARAM_QUALITY]: 1 }, chunkSize: 64 * 1024 };

const CODINGS: readonly Coding[] = [
  { name: 'gzip', compress: (body) => promisify(gzip)(body, GZIP), stream: () => createGzip(GZIP) },
  {
    name: 'br',
    compress: (body) => promisify(brotliCompress)(body, BROTLI),
    stream: () => createBrotliCompress(BROTLI),
  },
];
const OFFERED = [...CODINGS.map(({ name }) => name), 'identity'];

/** No client sends a longer list of choices. Reading 100 KB of them would take 50 ms. */
const MAX_ACCEPT_LENGTH = 2048;

export function negotiator(
  { headers }: FastifyRequest,
  name: 'accept' | 'accept-encoding',
): Negotiator {
  return new Negotiator({ headers: { [name]: headers[name]?.slice(0, MAX_ACCEPT_LENGTH) } });
}

/** Tells caches that the reply depends on this header too. */
export function vary(reply: FastifyReply, header: string): void {
  const others = reply.getHeader('vary');
  reply.header('vary', others ? `${String(others)}, ${header}` : header);
}

export function acceptedCoding(request: FastifyRequest, reply: FastifyReply): Coding | undefined {
  vary(reply, 'Accept-Encoding');
  if (!request.headers['accept-encoding']) return undefined;
  const name = negotiator(request, 'accept-encoding').encoding(OFFERED);
  return CODINGS.find((coding) => coding.name === name);
}
