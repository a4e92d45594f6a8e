// Finds, prepares and checks the database file from the gateway's own process.
import { existsSync, mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join, resolve } from 'node:path';
import type SqliteDatabase from 'better-sqlite3';
import { SettingsError } from '../../base/errors.js';
import { sqliteLibrary } from './library.js';

const MEMORY = ':memory:';

/** The path in `sqlite:path`, `sqlite:///path` or `sqlite::memory:`. */
export function readPath(url: string): string {
  const path = url.replace(/^sqlite:(\/\/)?/i, '').replace(/^\/(?=[a-z]:[\\/]|:memory:$)/i, '');
  if (!path) throw new SettingsError('Give a file after "sqlite:", or write sqlite::memory:.');
  return path === MEMORY ? path : resolve(path);
}

/** The database's file. Processes cannot share memory, so `:memory:` is a file that is removed on close. */
export class DatabaseFile {
  readonly path: string;
  private readonly scratch?: string;
  private isPrepared = false;

  constructor(
    path: string,
    private readonly create: boolean,
  ) {
    this.scratch = path === MEMORY ? mkdtempSync(join(tmpdir(), 'query-gateway-')) : undefined;
    this.path = this.scratch ? join(this.scratch, 'memory.db') : path;
    if (this.scratch) process.once('exit', this.remove);
  }

  /** Switches to write-ahead logging, in which readers and the writer do not wait for each other. */
  prepare(): void {
    if (this.isPrepared) return;
    this.visit(this.create || this.scratch !== undefined, (database) => {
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
    this.prepare();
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
      this.check();
    }
  }

  private readonly remove = (): void => {
    if (this.scratch) rmSync(this.scratch, { recursive: true, force: true });
  };

  private visit(create: boolean, work: (database: SqliteDatabase.Database) => void): void {
    // A mistyped path would otherwise be served as a new, empty database.
    if (!create && !existsSync(this.path))
      throw new Error(`There is no SQLite file at ${this.path}.`);
    const database = new (sqliteLibrary())(this.path, { timeout: 0 });
    try {
      work(database);
    } finally {
      database.close();
    }
  }
}
