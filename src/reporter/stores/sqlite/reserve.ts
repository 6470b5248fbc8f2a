import type { DatabaseSync, StatementSync } from 'node:sqlite';
import { fs } from './builtins.ts';
import { diskFull } from './errors.ts';

/** Room for the log while the outbox drains, and for what the main file may yet have to grow by. */
const RESERVE_BYTES = 1_500_000;
const MOST_UNWRITTEN_GROWTH = 500_000;
/** With less free space than this the log is kept short. */
const TIGHT = 64 * 2 ** 20;
const TIGHT_LOG_PAGES = 16;
/** The log may grow to 16 MB, so that most pages of a report that is delivered soon never reach the main file. */
const ROOMY_LOG_PAGES = 2000;

const PAGE_COUNTS = `SELECT page_count AS pages, freelist_count AS unused, page_size AS size
  FROM pragma_page_count, pragma_freelist_count, pragma_page_size`;

/**
 * Keeps the room that draining needs on a disk that fills up, as a file that is given up when a write fails. It serves
 * one connection.
 */
export class Reserve {
  #path: string;
  #file: string;
  #logPages?: number;
  #pageCounts?: StatementSync;

  constructor(path: string) {
    this.#path = path;
    this.#file = `${path}-reserve`;
  }

  #freeBytes(): number {
    try {
      const { bavail, bsize, blocks } = fs().statfsSync(this.#path);
      return blocks ? bavail * bsize : Infinity;
    } catch {
      return Infinity;
    }
  }

  #create(): boolean {
    if (fs().statSync(this.#file, { throwIfNoEntry: false })?.size === RESERVE_BYTES) return true;
    if (this.#freeBytes() < RESERVE_BYTES + MOST_UNWRITTEN_GROWTH) return false;
    try {
      // Zeros would take no room on a file system that compresses.
      fs().writeFileSync(this.#file, process.getBuiltinModule('node:crypto').randomBytes(RESERVE_BYTES), {
        mode: 0o600,
      });
      return true;
    } catch {
      this.giveUp();
      return false;
    }
  }

  giveUp(): void {
    this.#logPages = undefined;
    fs().rmSync(this.#file, { force: true });
  }

  /** Called before each transaction that may write. Gives the bytes of new reports for which there is room. */
  prepare(db: DatabaseSync, adding: boolean): number {
    const reserved = adding && this.#create();
    const free = this.#freeBytes();
    const logPages = free < TIGHT ? TIGHT_LOG_PAGES : ROOMY_LOG_PAGES;
    if (logPages !== this.#logPages) db.exec(`PRAGMA wal_autocheckpoint = ${logPages}`);
    this.#logPages = logPages;
    if (!adding) return 0;
    const { pages, unused, size } = this.#pages(db);
    const unwritten = (): number =>
      pages * size - (fs().statSync(this.#path, { throwIfNoEntry: false })?.size ?? Infinity);
    // Pages that only the log holds need room in the main file before the log can be used again.
    if (unwritten() > MOST_UNWRITTEN_GROWTH) db.exec('PRAGMA wal_checkpoint(PASSIVE)');
    // A report is written twice, to the log and then to the main file, unless that has pages to spare.
    const onDisk = reserved ? (free - Math.max(unwritten(), 0)) / 2.5 : 0;
    return Math.max(onDisk, Math.min((unused * size - RESERVE_BYTES) / 1.25, MOST_UNWRITTEN_GROWTH));
  }

  #pages(db: DatabaseSync): { pages: number; unused: number; size: number } {
    this.#pageCounts ??= db.prepare(PAGE_COUNTS);
    return this.#pageCounts.get() as { pages: number; unused: number; size: number };
  }

  refusal(): Error {
    return diskFull(this.#path, 'the room that is left is kept for draining');
  }
}
