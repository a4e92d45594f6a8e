// The log of `serve`. A full disk, or a pipe that nobody reads, costs log lines and never stops requests.
import { writeSync } from 'node:fs';
import { pino, type DestinationStream, type Logger } from 'pino';
import type { Settings } from '../base/settings.js';

/** How long a line waits for later ones. A write for each line costs more than a small request does. */
const WAIT_MS = 10;
/** How soon output that was refused is tried again. */
const RETRY_MS = 50;
/** How much may wait to be written, in characters. Further lines are dropped. */
const MAX_WAITING = 4 * 2 ** 20;
/** How long an exit waits for a slow reader. */
const EXIT_MS = 500;

/** Standard output, written without ever blocking. pino's own destination waits until it can write. */
class Output implements DestinationStream {
  /** How many lines have been dropped so far. */
  dropped = 0;
  /** Called with the number of lines that were lost, once the output takes lines again. */
  onRecovery: (lost: number) => void = () => undefined;
  private reported = 0;
  private lines: string[] = [];
  private waiting = 0;
  /** What the last write did not take. It may start in the middle of a line. */
  private rest: Buffer = Buffer.alloc(0);
  private timer?: NodeJS.Timeout;

  write(line: string): void {
    if (this.waiting + line.length > MAX_WAITING) return void this.dropped++;
    this.lines.push(line);
    this.waiting += line.length;
    this.timer ??= this.flushIn(WAIT_MS);
  }

  /** Writes what is left. Only a pipe that is full for the moment is worth waiting for. */
  finish(): void {
    const until = performance.now() + EXIT_MS;
    while (this.flush() === 'EAGAIN' && performance.now() < until)
      Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 5);
  }

  private flushIn(ms: number): NodeJS.Timeout {
    return setTimeout(() => {
      this.timer = this.flush() ? this.flushIn(RETRY_MS) : undefined;
      if (this.timer || this.dropped === this.reported) return;
      this.onRecovery(this.dropped - this.reported);
      this.reported = this.dropped;
    }, ms).unref();
  }

  /** Returns the code of the error that stopped it, if one did. */
  private flush(): string | undefined {
    // Starting a child process that shares this pipe turns blocking back on.
    const { _handle: pipe } = process.stdout as { _handle?: { setBlocking?(on: boolean): void } };
    if (process.platform !== 'win32') pipe?.setBlocking?.(false);
    try {
      while (this.rest.length > 0 || this.lines.length > 0) {
        if (this.rest.length === 0) {
          this.rest = Buffer.from(this.lines.join(''));
          [this.lines, this.waiting] = [[], 0];
        }
        this.rest = this.rest.subarray(writeSync(process.stdout.fd, this.rest));
      }
      return undefined;
    } catch (error) {
      return (error as NodeJS.ErrnoException).code ?? 'unknown';
    }
  }
}

export async function createLogger({
  logLevel: level,
}: Settings): Promise<{ log: Logger; dropped: () => number }> {
  if (process.stdout.isTTY) {
    const { default: pretty } = await import('pino-pretty');
    const log = pino({ level }, pretty({ ignore: 'pid,hostname', singleLine: true, sync: true }));
    return { log, dropped: () => 0 };
  }
  const output = new Output();
  const log = pino({ level }, output);
  output.onRecovery = (lost) =>
    log.warn({ lost }, 'The log could not be written, so some lines were dropped.');
  process.on('exit', () => output.finish());
  return { log, dropped: () => output.dropped };
}
