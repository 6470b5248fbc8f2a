import { closeSync, existsSync, mkdirSync, openSync } from 'node:fs';
import { dirname } from 'node:path';
import { DatabaseSync } from 'node:sqlite';
import { OutboxError } from '../../outbox-error.ts';
import { sleep } from '../../waiting.ts';
import { transact } from './commit.ts';

const FORMAT = 1;
/** "rcob" in ASCII, which tells an outbox from any other database. */
const APPLICATION_ID = 0x72_63_6f_62;
const BUSY_TIMEOUT = 10_000;

// Bodies have a table of their own, so that a claim rewrites a few bytes and not the report.
const SCHEMA = `
  CREATE TABLE queues (
    id INTEGER PRIMARY KEY, name TEXT NOT NULL UNIQUE,
    last INTEGER NOT NULL DEFAULT 0, pending INTEGER NOT NULL DEFAULT 0,
    dead INTEGER NOT NULL DEFAULT 0, bytes INTEGER NOT NULL DEFAULT 0
  );
  CREATE TABLE reports (seq INTEGER PRIMARY KEY, key TEXT NOT NULL, reported_at INTEGER NOT NULL, body TEXT NOT NULL);
  CREATE TABLE pending (
    queue INTEGER NOT NULL, seq INTEGER NOT NULL, id TEXT NOT NULL, bytes INTEGER NOT NULL,
    attempts INTEGER NOT NULL DEFAULT 0, due INTEGER NOT NULL, hold INTEGER NOT NULL DEFAULT 0, holder TEXT,
    blocked INTEGER NOT NULL, next INTEGER,
    PRIMARY KEY (queue, seq)
  ) WITHOUT ROWID;
  CREATE INDEX pending_ready ON pending (queue, max(due, hold), seq) WHERE blocked = 0;
  CREATE INDEX pending_tail ON pending (queue, id) WHERE next IS NULL;
  CREATE TABLE dead (
    queue INTEGER NOT NULL, seq INTEGER NOT NULL, key TEXT NOT NULL, id TEXT NOT NULL, bytes INTEGER NOT NULL,
    death TEXT NOT NULL, alert_at INTEGER, alert_tries INTEGER NOT NULL DEFAULT 0, holder TEXT,
    PRIMARY KEY (queue, seq)
  ) WITHOUT ROWID;
  CREATE UNIQUE INDEX dead_key ON dead (queue, key);
  CREATE INDEX dead_alert ON dead (queue, alert_at, seq) WHERE alert_at IS NOT NULL;
  PRAGMA application_id = ${APPLICATION_ID};
  PRAGMA user_version = ${FORMAT};`;

// A commit is on the disk before it returns. The log may grow to 16 MB, so that most pages of a report that is
// delivered soon are written to the main file once or never.
const SETTINGS = `
  PRAGMA synchronous = FULL; PRAGMA fullfsync = ON;
  PRAGMA wal_autocheckpoint = 2000; PRAGMA journal_size_limit = 33554432; PRAGMA cache_size = -16000;`;

const BUSY = 5;
const IO_ERROR = 10;
const CORRUPT = 11;
const FULL = 13;
const NOT_A_DATABASE = 26;

const primaryCode = (error: unknown): number => Object(error).errcode & 0xff;

/** Says what a failure of SQLite or the file system means for the user. */
export function explain(cause: unknown, path: string): OutboxError {
  if (cause instanceof OutboxError) return cause;
  const { message, code } = Object(cause) as { message?: string; code?: string };
  const primary = primaryCode(cause);
  if (primary === CORRUPT || primary === NOT_A_DATABASE || cause instanceof SyntaxError) {
    return new OutboxError(
      'damaged',
      `The outbox ${path} is damaged or no outbox (${message}). It is left as it is: restore it, or move it aside`,
      { cause },
    );
  }
  // A quota, unlike a full disk, reaches SQLite as a failed write.
  if (primary === FULL || primary === IO_ERROR || code === 'ENOSPC' || code === 'EDQUOT') {
    return new OutboxError(
      'full',
      `The outbox ${path} cannot be written: the disk is full, over its quota or failing (${message})`,
      { cause },
    );
  }
  return new OutboxError('unavailable', `The outbox ${path} cannot be used: ${message}`, { cause });
}

/** Whether the database is still empty. Throws if it holds anything but an outbox of this format. */
function isBlank(db: DatabaseSync, path: string): boolean {
  const { id, format, tables } = db
    .prepare(
      'SELECT application_id AS id, user_version AS format, (SELECT count(*) FROM sqlite_schema) AS tables FROM pragma_application_id, pragma_user_version',
    )
    .get() as { id: number; format: number; tables: number };
  if (!id && !format && !tables) return true;
  if (id !== APPLICATION_ID)
    throw new OutboxError('damaged', `${path} is a database, but no outbox. It is left as it is`);
  if (format > FORMAT) {
    throw new OutboxError(
      'newer-format',
      `The outbox ${path} has format ${format}, from a newer release; this one reads format ${FORMAT}. Upgrade resilient-client`,
    );
  }
  return false;
}

function createPrivately(path: string): void {
  mkdirSync(dirname(path), { recursive: true, mode: 0o700 });
  try {
    // An existing file must not be opened here: closing it would drop this process's locks on it.
    closeSync(openSync(path, 'wx', 0o600));
  } catch (error) {
    if (Object(error).code !== 'EEXIST') throw error;
  }
}

/** Processes that switch a new file to WAL at the same moment get "busy" without the usual wait. */
async function enableWal(db: DatabaseSync): Promise<void> {
  for (const giveUpAt = Date.now() + BUSY_TIMEOUT; ; await sleep(20)) {
    try {
      return db.exec('PRAGMA journal_mode = WAL');
    } catch (error) {
      if (primaryCode(error) !== BUSY || Date.now() > giveUpAt) throw error;
    }
  }
}

/** Opens an outbox file, writing nothing to one that it does not understand. */
export async function openFile(path: string, create: boolean): Promise<DatabaseSync> {
  const missing = (): OutboxError => new OutboxError('unavailable', `There is no outbox at ${path}`);
  let db: DatabaseSync | undefined;
  try {
    if (create) createPrivately(path);
    else if (!existsSync(path)) throw missing();
    const opened = (db = new DatabaseSync(path));
    db.exec(`PRAGMA busy_timeout = ${BUSY_TIMEOUT}`);
    const blank = isBlank(db, path);
    if (blank && !create) throw missing();
    // Larger pages mean fewer writes for reports of a kilobyte or so.
    if (blank) db.exec('PRAGMA page_size = 8192');
    await enableWal(db);
    db.exec(SETTINGS);
    if (blank) transact(db, () => isBlank(opened, path) && opened.exec(SCHEMA));
    return db;
  } catch (error) {
    db?.close();
    throw explain(error, path);
  }
}
