// Finds, prepares and checks the database file from the gateway's own process.
import { existsSync, mkdtempSync, renameSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join, resolve } from 'node:path';
import type SqliteDatabase from 'better-sqlite3';
import { SettingsError } from '../../base/errors.js';
import { identityOf, isSameFile, logPath, type LogSuffix } from './identity.js';
import { sqliteLibrary } from './library.js';
import type { OpenFile } from './wire/messages.js';

const MEMORY = ':memory:';

/** The path in `sqlite:path`, `sqlite:///path` or `sqlite::memory:`. */
export function readPath(url: string): string {
  const path = url.replace(/^sqlite:(\/\/)?/i, '').replace(/^\/(?=[a-z]:[\\/]|:memory:$)/i, '');
  if (!path) throw new SettingsError('Give a file after "sqlite:", or write sqlite::memory:.');
  return path === MEMORY ? path : resolve(path);
}

/** One file at the path, as the child processes are told to open it. */
export type Opening = Readonly<Record<'reading' | 'writing', OpenFile>>;

/** The database's file. Processes cannot share memory, so `:memory:` is a file that is removed on close. */
export class DatabaseFile {
  readonly path: string;
  private readonly scratch?: string;
  private isPrepared = false;
  /** The file that was last found at the path. */
  opening?: Opening;

  constructor(
    path: string,
    private readonly create: boolean,
    private readonly lockWaitMs: number,
    /** Called with the old file once another has taken its place. */
    private readonly onReplaced: (old: Opening) => void,
  ) {
    this.scratch = path === MEMORY ? mkdtempSync(join(tmpdir(), 'query-gateway-')) : undefined;
    this.path = this.scratch ? join(this.scratch, 'memory.db') : path;
    if (this.scratch) process.once('exit', this.remove);
  }

  /** The file that is at the path now, ready for use. Throws if there is none. */
  current(): Opening {
    const { path, lockWaitMs, opening: known } = this;
    if (!known) this.prepare(this.create || this.scratch !== undefined);
    const identity = identityOf(path);
    if (!identity) throw this.missing();
    let opening = known;
    if (!opening || !isSameFile(opening.reading.identity, identity)) {
      if (known) this.retire(known);
      const reading = { path, identity, writes: false, lockWaitMs };
      opening = this.opening = { reading, writing: { ...reading, writes: true } };
    }
    if (known) this.prepare(false);
    return opening;
  }

  /**
   * SQLite would apply the old file's log to the new file, and so corrupt it. A log that our
   * processes never opened came with the new file, and stays.
   */
  private retire(old: Opening): void {
    const isStale = (suffix: LogSuffix): boolean => {
      const found = identityOf(logPath(this.path, suffix));
      return Object.values(old).some(({ log }) => isSameFile(log?.[suffix], found));
    };
    // The log is kept: if the old file was only moved away, its last writes are in there.
    const log = logPath(this.path, '-wal');
    if (isStale('-wal')) renameSync(log, `${log}.replaced`);
    if (isStale('-shm')) rmSync(logPath(this.path, '-shm'), { force: true });
    this.isPrepared = false;
    this.onReplaced(old);
  }

  /** Switches to write-ahead logging, in which readers and the writer do not wait for each other. */
  private prepare(create: boolean): void {
    if (this.isPrepared) return;
    this.visit(create, (database) => {
      try {
        database.pragma('journal_mode = wal');
        this.isPrepared = true;
      } catch (error) {
        // A locked file is tried again later. A read-only file needs no write-ahead log.
        const { code = '' } = error as { code?: string };
        if (!/^SQLITE_(BUSY|READONLY|CANTOPEN)/.test(code)) throw error;
        this.isPrepared = !code.startsWith('SQLITE_BUSY');
      }
    });
  }

  /** Reads the header and no rows, so it is quick enough for the event loop. */
  check(): void {
    this.current();
    this.visit(false, (database) => {
      try {
        database.pragma('schema_version');
      } catch (error) {
        if (!(error as { code?: string }).code?.startsWith('SQLITE_BUSY')) throw error;
      }
    });
  }

  close(): void {
    if (this.scratch) {
      process.off('exit', this.remove);
      this.remove();
    } else if (this.isPrepared && existsSync(`${this.path}-wal`) && existsSync(this.path)) {
      // Closing the last writable connection moves the write-ahead log into the file.
      try {
        this.check();
      } catch {
        // Something that is no database has taken the file's place. That must not stop a shutdown.
      }
    }
  }

  private readonly remove = (): void => {
    if (this.scratch) rmSync(this.scratch, { recursive: true, force: true });
  };

  private missing(): Error {
    return new Error(`There is no SQLite file at ${this.path}.`);
  }

  private visit(create: boolean, work: (database: SqliteDatabase.Database) => void): void {
    // A mistyped path would otherwise be served as a new, empty database.
    if (!create && !existsSync(this.path)) throw this.missing();
    const database = new (sqliteLibrary())(this.path, { timeout: 0, fileMustExist: !create });
    try {
      work(database);
    } finally {
      database.close();
    }
  }
}
