// The entry point of a child process. SQLite cannot be interrupted from JavaScript, and a thread
// inside a native call cannot be stopped either, so a query that must end takes its process along.
import { Worker } from 'node:worker_threads';
import { translate } from './errors.js';
import type { Answer, Question } from './messages.js';
import { Session } from './session.js';

const [path = '', mode, lockWaitMs] = process.argv.slice(2);
let session: Session | undefined;

function answer({ name, args }: Question): Answer {
  try {
    session ??= new Session(path, mode === 'write', Number(lockWaitMs));
    return { value: (session[name] as (...given: readonly unknown[]) => unknown)(...args) };
  } catch (thrown) {
    const { code, message, part, diagnosis } = translate(thrown);
    return { error: { code, message, part, diagnosis } };
  }
}

process.on('message', (question: Question) => process.send?.(answer(question)));
process.on('disconnect', () => {
  session?.close();
  process.exit(0);
});
// Ctrl-C and service managers signal the whole group, but requests in flight must still finish.
for (const signal of ['SIGINT', 'SIGTERM']) process.on(signal, () => undefined);

// Were the gateway killed during an endless query, this thread alone could notice.
const WATCHDOG = `setInterval(() => {
  try { process.kill(${process.ppid}, 0); } catch { process.kill(process.pid, 'SIGKILL'); }
}, 1000)`;
process.send?.({ value: 'ready' }, () => new Worker(WATCHDOG, { eval: true }).unref());
