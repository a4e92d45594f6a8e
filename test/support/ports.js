import { randomInt } from 'node:crypto';
import { once } from 'node:events';
import { createServer } from 'node:net';
import { setTimeout as delay } from 'node:timers/promises';

/**
 * A port that is free now. It is below the range that the system hands out, so a test in another
 * process will not be given it before its server starts, or while that server restarts.
 */
export async function freePort() {
  for (let attempt = 1; ; attempt++) {
    const port = randomInt(20_000, 32_000);
    const server = createServer().listen(port, '127.0.0.1');
    try {
      await once(server, 'listening');
      await new Promise((resolve) => server.close(resolve));
      return port;
    } catch (error) {
      if (attempt === 20) throw error;
    }
  }
}

/** Polls until `check` gives something truthy. It gives up after two minutes or more, so that no test hangs. */
export async function eventually(check, what = String(check)) {
  let failure;
  for (let attempt = 0; attempt < 2400; attempt++) {
    try {
      const value = await check();
      if (value) return value;
    } catch (error) {
      failure = error;
    }
    await delay(50);
  }
  throw new Error(`This never came true: ${what}`, { cause: failure });
}
