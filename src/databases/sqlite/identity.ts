// Tells whether a path still leads to the same file. SQLite does not check that: it goes on reading
// and writing a file that has been deleted or replaced.
import { realpathSync, statSync } from 'node:fs';

export interface FileIdentity {
  readonly device: bigint;
  readonly inode: bigint;
  /** When it was created, and when it or its name last changed. */
  readonly born: bigint;
  readonly changed: bigint;
}

/** The files that SQLite keeps beside a database: the write-ahead log, and the index of that log. */
export type LogSuffix = '-wal' | '-shm';
export type LogFiles = Readonly<Record<LogSuffix, FileIdentity | undefined>>;

export function identityOf(path: string): FileIdentity | undefined {
  const stats = statSync(path, { bigint: true, throwIfNoEntry: false });
  return (
    stats && {
      device: stats.dev,
      inode: stats.ino,
      born: stats.birthtimeNs,
      changed: stats.ctimeNs,
    }
  );
}

export function isSameFile(a: FileIdentity | undefined, b: FileIdentity | undefined): boolean {
  if (!a || !b || a.device !== b.device || a.inode !== b.inode) return false;
  // A new file may get the inode of a deleted one, so the time of creation counts too. Where the
  // system does not keep that time, Node gives the time of the last change in its place.
  return a.born === b.born || (a.born === a.changed && b.born === b.changed);
}

/** Whether the file has left its path, or cannot be seen there. */
export function hasMoved(file: { path: string; identity: FileIdentity }): boolean {
  try {
    return !isSameFile(file.identity, identityOf(file.path));
  } catch {
    return true;
  }
}

/** SQLite follows a symbolic link, and keeps the log beside the real file. */
export function logPath(path: string, suffix: LogSuffix): string {
  return realpathSync(path) + suffix;
}

export function logFilesOf(path: string): LogFiles {
  return { '-wal': identityOf(logPath(path, '-wal')), '-shm': identityOf(logPath(path, '-shm')) };
}
