import { PassThrough, type Transform } from 'node:stream';
import type { FastifyReply, FastifyRequest } from 'fastify';
import Negotiator from 'negotiator';
import { toGatewayError } from '../../base/errors.js';
import type { Destination } from '../../engine/exports/export-sink.js';
import { FORMATS, type Format } from '../../engine/exports/formats.js';
import { acceptedCoding, vary } from './compression.js';
import { logProblem } from './problems.js';

/** So much may wait for the reader before the database has to. */
const BUFFERED_BYTES = 256 * 1024;

const OFFERED = ['application/json', ...FORMATS.map(({ mediaType }) => mediaType)].map(
  (type) => `${type};charset=utf-8`,
);

/** The export that `Accept` prefers to JSON. */
export function acceptedFormat(request: FastifyRequest, reply: FastifyReply): Format | undefined {
  vary(reply, 'Accept');
  const type = new Negotiator(request).mediaType(OFFERED);
  return FORMATS.find(({ mediaType }) => type?.startsWith(mediaType));
}

/** RFC 6266. The plain name is for clients that cannot read the encoded one. */
function disposition(name: string, { extension }: Format): string {
  const file = `${name.replaceAll('/', '-')}.${extension}`;
  const plain = file.replace(/[^\w .-]/gu, '_');
  const encoded = encodeURIComponent(file).replace(
    /['()*]/g,
    (char) => `%${char.charCodeAt(0).toString(16)}`,
  );
  return `attachment; filename="${plain}"${plain === file ? '' : `; filename*=UTF-8''${encoded}`}`;
}

/** Under HTTP/1.0, which proxies still speak, a connection that is merely closed ends a whole reply. */
function breakOff({ raw }: FastifyReply): void {
  try {
    if (raw.req.httpVersionMajor === 1) raw.socket?.resetAndDestroy();
  } catch {
    // Only a plain TCP socket can be reset.
  }
  raw.destroy(new Error('The export is cut short.'));
}

/** `run` writes to the destination, or only checks the request if it gets none. */
export async function sendExport(
  request: FastifyRequest,
  reply: FastifyReply,
  { name, format, compression }: { name: string; format: Format; compression: boolean },
  run: (destination?: Destination) => Promise<void>,
): Promise<FastifyReply> {
  let output: Transform | undefined;
  const open = (): Transform => {
    const coding = compression ? acceptedCoding(request, reply) : undefined;
    output = coding?.stream() ?? new PassThrough({ highWaterMark: BUFFERED_BYTES });
    if (coding) reply.header('content-encoding', coding.name);
    reply.headers({
      'content-type': `${format.mediaType}; charset=utf-8`,
      'content-disposition': disposition(name, format),
      'cache-control': 'no-store',
      'x-request-id': request.id,
    });
    void reply.send(output.on('error', () => undefined));
    return output;
  };
  try {
    await run(request.method === 'HEAD' ? undefined : { format, open });
    if (!output) open().end();
  } catch (error) {
    if (!output) throw error;
    logProblem(request, toGatewayError(error), 'An export was broken off. ');
    breakOff(reply);
  }
  return reply;
}
