import { nextTick } from 'node:process';
import type { DatabaseSync } from 'node:sqlite';

export function transact<T>(db: DatabaseSync, work: () => T, mode = 'IMMEDIATE'): T {
  db.exec(`BEGIN ${mode}`);
  try {
    const result = work();
    db.exec('COMMIT');
    return result;
  } catch (error) {
    try {
      db.exec('ROLLBACK');
    } catch {
      // After a full disk, SQLite has rolled back already.
    }
    throw error;
  }
}

interface Write {
  work(): unknown;
  resolve(result: unknown): void;
  reject(error: unknown): void;
}

/** Lets the writes of one tick share a transaction, since waiting for the disk is most of what each costs. */
export class GroupCommit {
  #db: DatabaseSync;
  #writes: Write[] = [];

  constructor(db: DatabaseSync) {
    this.#db = db;
  }

  /** `work` may run twice, and must change nothing but the database. */
  write<T>(work: () => T): Promise<T> {
    return new Promise((resolve, reject) => {
      this.#writes.push({ work, resolve, reject });
      if (this.#writes.length === 1) nextTick(() => this.#commit(this.#writes.splice(0)));
    });
  }

  #commit(writes: Write[]): void {
    try {
      const results = transact(this.#db, () => writes.map(({ work }) => work()));
      writes.forEach(({ resolve }, index) => resolve(results[index]));
    } catch (error) {
      // On a nearly full disk, a new report that does not fit must not keep old ones from leaving.
      if (writes.length > 1) for (const write of writes) this.#commit([write]);
      else writes[0]!.reject(error);
    }
  }
}
