// Replies that their callers have not read yet. Each holds memory, and an export also holds a
// database connection. So they have a budget, and a reader who takes nothing for too long is dropped.
import { readFile } from 'node:fs/promises';
import type { ServerResponse } from 'node:http';
import type { Socket } from 'node:net';
import { Readable } from 'node:stream';
import type { FastifyInstance, FastifyReply } from 'fastify';
import { GatewayError } from '../../base/errors.js';
import type { Settings } from '../../base/settings.js';

/** The memory for unsent replies. It is raised to hold two of the largest that the settings allow. */
const BUDGET_BYTES = 128 * 2 ** 20;
/** A smaller reply fits in the socket's own buffer, so it is never counted or refused. */
const LEAST_COUNTED = 64 * 1024;
/** How long a reader may take nothing while others are being refused, or the server is closing. */
const HURRIED_STALL_MS = 5000;

/** One connection, and those of its replies that are counted or streamed. */
interface Reader {
  latest: FastifyReply;
  large?: Set<ServerResponse>;
  /** These two change whenever the reader takes some bytes. */
  flushed?: number;
  inKernel?: number;
  /** How long it has taken nothing. It adds up sweeps, so a pause of the gateway's own does not count. */
  stillMs: number;
}

/** Replies on one connection may be ready in any order, so the latest is not always the last to end. */
function isDone(socket: Socket, { latest, large }: Reader): boolean {
  return (
    socket.destroyed || (latest.raw.writableFinished && !large?.size && !socket.writableLength)
  );
}

/** Whether bytes are waiting for the reader. Under HTTP/2 they wait in the reply, and not in the socket. */
function isWaiting(socket: Socket, { latest: { request, raw } }: Reader): boolean {
  return (request.raw.httpVersionMajor > 1 ? raw : socket).writableLength > 0;
}

/** How many bytes Node has handed to the kernel. The handle knows how far a large write has got. */
function flushedBy(socket: Socket): number {
  const { _handle: handle } = socket as { _handle?: { writeQueueSize?: number } };
  return socket.bytesWritten - (handle?.writeQueueSize ?? 0);
}

/**
 * How many bytes wait in the kernel, by "localPort remotePort". Linux takes more from Node only when
 * a third of a buffer of several megabytes is free, so without this a slow reader would look stalled
 * for minutes. Other systems report progress sooner, and give an empty map here.
 */
async function kernelQueues(): Promise<Map<string, number>> {
  const tables = ['tcp', 'tcp6'].map((name) =>
    readFile(`/proc/net/${name}`, 'latin1').catch(() => ''),
  );
  const rows = (await Promise.all(tables)).join('').matchAll(/:(\w{4}) \w+:(\w{4}) \w\w (\w{8}):/g);
  const queues = new Map<string, number>();
  for (const [, ...fields] of rows) {
    const [local, remote, bytes = 0] = fields.map((hex) => parseInt(hex, 16));
    const key = `${local} ${remote}`;
    queues.set(key, (queues.get(key) ?? 0) + bytes);
  }
  return queues;
}

/** Replies to a POST that only reads. Like that of a GET, such a reply can be refused without harm. */
const reads = new WeakSet<FastifyReply>();

export function markAsRead(reply: FastifyReply): void {
  if (reply.request.method === 'POST') reads.add(reply);
}

export class Backlog {
  private readonly readers = new Map<Socket, Reader>();
  private readonly budget: number;
  private readonly stallMs: number;
  private readonly sweepMs: number;
  private bytes = 0;
  private hurriedUntil = 0;
  private timer?: NodeJS.Timeout;

  constructor({ replyStallMs, exportStallMs, maxResponseBytes }: Settings) {
    this.stallMs = replyStallMs ?? exportStallMs;
    this.sweepMs = Math.min(1000, this.stallMs / 4);
    this.budget = Math.max(BUDGET_BYTES, 2 * maxResponseBytes);
  }

  /** Watches every reply of this application's routes. */
  watch(app: FastifyInstance): void {
    app.addHook('onSend', (request, reply, payload, done) => {
      const isStream = payload instanceof Readable;
      const size = typeof payload === 'string' || Buffer.isBuffer(payload) ? payload.length : 0;
      const isLarge = size >= LEAST_COUNTED;
      if (
        isLarge &&
        this.bytes + size > this.budget &&
        (request.method === 'GET' || reads.has(reply))
      ) {
        this.hurriedUntil = Math.max(this.hurriedUntil, performance.now() + 2 * HURRIED_STALL_MS);
        return done(
          new GatewayError(
            'overloaded',
            'Too many large replies are waiting to be read. Try again shortly.',
          ),
        );
      }
      const reader = this.readerOf(request.raw.socket, reply);
      if (isLarge || isStream) this.hold(reader, reply.raw, size);
      done();
    });
  }

  /** Whether some reply has not yet been handed to the kernel whole. */
  get hasUnsent(): boolean {
    return [...this.readers].some(([socket, reader]) => !isDone(socket, reader));
  }

  /** From now on, a reader who stalls is dropped sooner. */
  hurry(): void {
    this.hurriedUntil = Infinity;
  }

  private readerOf(socket: Socket, reply: FastifyReply): Reader {
    let reader = this.readers.get(socket);
    if (reader) reader.latest = reply;
    else this.readers.set(socket, (reader = { latest: reply, stillMs: 0 }));
    this.timer ??= this.sweepLater();
    return reader;
  }

  private hold(reader: Reader, response: ServerResponse, size: number): void {
    // Its caller has left, so it will never emit `close` again.
    if (response.destroyed) return;
    this.bytes += size;
    (reader.large ??= new Set()).add(response);
    response.once('close', () => {
      this.bytes -= size;
      reader.large?.delete(response);
    });
  }

  private sweepLater(): NodeJS.Timeout {
    const next = (): void =>
      void (this.timer = this.readers.size > 0 ? this.sweepLater() : undefined);
    return setTimeout(() => void this.sweep().then(next), this.sweepMs).unref();
  }

  private async sweep(): Promise<void> {
    const isStill = ([socket, reader]: [Socket, Reader]): boolean =>
      isWaiting(socket, reader) && flushedBy(socket) === reader.flushed;
    const queues = [...this.readers].some(isStill) ? await kernelQueues() : undefined;
    const limit =
      performance.now() < this.hurriedUntil
        ? Math.min(this.stallMs, HURRIED_STALL_MS)
        : this.stallMs;
    for (const [socket, reader] of this.readers) {
      if (isDone(socket, reader)) {
        this.forget(socket, reader);
        continue;
      }
      const inKernel = queues?.get(`${socket.localPort} ${socket.remotePort}`);
      const hasMoved = !isStill([socket, reader]) || (reader.inKernel ?? inKernel) !== inKernel;
      Object.assign(reader, { flushed: flushedBy(socket), inKernel });
      reader.stillMs = hasMoved ? 0 : reader.stillMs + this.sweepMs;
      if (reader.stillMs >= limit) {
        reader.latest.log.info({ code: 'client-gone' }, `The client read nothing for ${limit} ms.`);
        breakOff(reader.latest);
      }
    }
  }

  private forget(socket: Socket, { large = new Set() }: Reader): void {
    this.readers.delete(socket);
    // Node never closes a reply that was waiting behind another on a connection that is gone.
    for (const response of socket.destroyed ? large : []) response.emit('close');
  }
}

/**
 * Ends a connection so that the caller can tell that its reply is incomplete. Under HTTP/1.0, which
 * proxies still speak, a connection that is merely closed would look like the end of a whole reply.
 */
export function breakOff({ request: { raw } }: FastifyReply): void {
  try {
    if (raw.httpVersionMajor === 1) raw.socket.resetAndDestroy();
  } catch {
    // Only a plain TCP socket can be reset.
  }
  raw.socket.destroy(new Error('The reply is cut short.'));
}
