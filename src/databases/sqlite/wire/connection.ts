import { fork, type ChildProcess } from 'node:child_process';
import type { GatewayError } from '../../../base/errors.js';
import { unreachable } from '../../failures.js';
import { fromFailed } from './errors.js';
import type { Answer, Opened, OpenFile, Questions } from './messages.js';

/** A process that takes longer than this to start, or to close its file, is taken to be frozen. */
const PATIENCE_MS = { start: 30_000, close: 5000 };

/** A child process that holds one SQLite connection, and answers one question at a time. */
export class Connection {
  closed = false;
  /**
   * The file for the next question. A process that tenants share moves from one file to another.
   */
  file?: OpenFile;
  /** The file that the child was last told to open. */
  private opened?: OpenFile;
  /** Settles once the process has been killed or has exited, whichever is first. */
  readonly ended: Promise<void>;
  readonly exited: Promise<void>;
  private onEnd?: () => void;
  private readonly child: ChildProcess;
  private pending?: { resolve(value: unknown): void; reject(error: GatewayError): void };

  constructor() {
    this.child = fork(new URL('./child.js', import.meta.url), {
      serialization: 'advanced',
      stdio: ['ignore', 'ignore', 'inherit', 'ipc'],
      // The child must not inherit flags such as --inspect. Rows are short-lived, so a small young
      // generation is enough, and saves memory.
      execArgv: ['--max-semi-space-size=2'],
    });
    this.child.on('message', (answer: Answer | Opened) => {
      if ('log' in answer) Object.assign(this.opened ?? {}, answer);
      else if ('value' in answer) this.pending?.resolve(answer.value);
      else this.pending?.reject(fromFailed(answer.error));
    });
    this.ended = new Promise((resolve) => (this.onEnd = resolve));
    this.exited = new Promise((resolve) => {
      const end = (cause: unknown): void => {
        this.end(cause);
        resolve();
      };
      this.child.on('error', end);
      this.child.on('exit', (code, signal) =>
        end(`The SQLite process ended with ${signal ?? code}.`),
      );
    });
  }

  private end(cause: unknown): void {
    this.closed = true;
    this.pending?.reject(unreachable(cause));
    this.onEnd?.();
  }

  /** Waits for the child's first message, which says that it has started. */
  started(): Promise<unknown> {
    return this.within(PATIENCE_MS.start, this.next());
  }

  private within<T>(limitMs: number, work: Promise<T>): Promise<T> {
    const timer = setTimeout(() => this.kill(), limitMs);
    return work.finally(() => clearTimeout(timer));
  }

  private next(): Promise<unknown> {
    if (this.closed) return Promise.reject(unreachable('The SQLite process has ended.'));
    return new Promise((resolve, reject) => (this.pending = { resolve, reject }));
  }

  ask<Name extends keyof Questions>(
    name: Name,
    ...args: Parameters<Questions[Name]>
  ): Promise<ReturnType<Questions[Name]>> {
    const opens = this.file === this.opened ? undefined : (this.opened = this.file);
    if (!this.closed) this.child.send({ name, args, opens });
    return this.next() as Promise<ReturnType<Questions[Name]>>;
  }

  /** Has the child close its file. */
  async leave(): Promise<void> {
    this.file = this.opened = undefined;
    if (!this.closed) this.child.send({ args: [] });
    await this.within(PATIENCE_MS.close, this.next()).catch(() => this.kill());
  }

  kill(): void {
    this.closed = true;
    this.child.kill('SIGKILL');
    // A process that waits for a stuck disk does not end until the disk answers.
    this.end('The SQLite process was stopped.');
  }

  close(): Promise<void> {
    this.closed = true;
    if (this.child.connected) this.child.disconnect();
    return this.within(PATIENCE_MS.close, this.exited);
  }
}
