import { writeSync } from 'node:fs';
import { destination, pino, type DestinationStream, type Logger } from 'pino';
import type { Settings } from '../base/settings.js';

/** How long a line waits, so that it can be written together with later ones. */
const WAIT_MS = 10;

/**
 * Joins lines into one write, since a write for each line costs more than a small request does.
 * pino's own buffering is no help: it measures its whole buffer again for each line.
 */
function inPieces(output: DestinationStream): DestinationStream {
  let lines: string[] = [];
  const take = (): string => {
    const text = lines.join('');
    lines = [];
    return text;
  };
  process.on('exit', () => {
    try {
      if (lines.length > 0) writeSync(process.stdout.fd, take());
    } catch {
      // Nobody reads the log any more.
    }
  });
  return {
    write(line) {
      if (lines.push(line) === 1) setTimeout(() => output.write(take()), WAIT_MS);
    },
  };
}

export async function createLogger({ logLevel: level }: Settings): Promise<Logger> {
  if (!process.stdout.isTTY) return pino({ level }, inPieces(destination()));
  const { default: pretty } = await import('pino-pretty');
  return pino({ level }, pretty({ ignore: 'pid,hostname', singleLine: true, sync: true }));
}
