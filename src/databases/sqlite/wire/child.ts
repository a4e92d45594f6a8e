// The entry point of a child process. SQLite cannot be interrupted from JavaScript, and a thread
// inside a native call cannot be stopped either, so a query that must end takes its process along.
import { Worker } from 'node:worker_threads';
import { logFilesOf } from '../identity.js';
import { sqliteLibrary } from '../library.js';
import { checkInPlace, toFailed } from './errors.js';
import type { Answer, Opened, OpenFile, Question } from './messages.js';
import { Session } from './session.js';

let file: OpenFile | undefined;
let session: Session | undefined;

function open(wanted: OpenFile): Session {
  // A file that has just been moved here must not be opened with the log of the one before it.
  checkInPlace(wanted);
  const opened = new Session(wanted);
  try {
    const log = logFilesOf(wanted.path);
    checkInPlace(wanted);
    process.send?.({ log } satisfies Opened);
    return opened;
  } catch (error) {
    opened.close();
    throw error;
  }
}

function answer({ name, args, opens }: Question): Answer {
  try {
    if (opens || !name) {
      const earlier = session;
      [file, session] = [opens, undefined];
      earlier?.close();
    }
    if (!name) return { value: undefined };
    session ??= open(file as OpenFile);
    return { value: (session[name] as (...given: readonly unknown[]) => unknown)(...args) };
  } catch (thrown) {
    return { error: toFailed(thrown) };
  }
}

// Load the library now, or the first query would pay for that and look slow.
sqliteLibrary();
process.on('message', (question: Question) => process.send?.(answer(question)));
process.on('disconnect', () => {
  session?.close();
  process.exit(0);
});
// Ctrl-C and service managers signal the whole group, but requests in flight must still finish.
for (const signal of ['SIGINT', 'SIGTERM']) process.on(signal, () => undefined);

// If the gateway is killed during an endless query, only a second thread can notice and end this
// process.
const WATCHDOG = `setInterval(() => {
  try { process.kill(${process.ppid}, 0); } catch { process.kill(process.pid, 'SIGKILL'); }
}, 1000)`;
process.send?.({ value: 'ready' }, () => new Worker(WATCHDOG, { eval: true }).unref());
