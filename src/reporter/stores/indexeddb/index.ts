import { openDB, type IDBPDatabase, type IDBPTransaction } from 'idb';
import { OutboxError } from '../../queue/outbox-error.ts';
import type { Store } from '../store.ts';
import { EVERYTHING, LAYOUT, type Range, type Tables } from '../tables/tables.ts';
import { OutboxWithInbox } from './inbox.ts';

/** Format 2 only adds members to records. A new version would lock out the tabs that still run format 1. */
const LAYOUT_VERSION = 1;
const STORES = ['queues', ...Object.keys(LAYOUT)];

function createLayout(db: IDBPDatabase): void {
  db.createObjectStore('queues', { keyPath: 'queue' });
  for (const [table, { key, indexes }] of Object.entries(LAYOUT)) {
    const store = db.createObjectStore(table, { keyPath: ['queue', key] });
    for (const field of indexes) store.createIndex(field, ['queue', field, 'seq']);
  }
}

const keyRange = (queue: string, { from, to }: Range): IDBKeyRange =>
  IDBKeyRange.bound([queue, from, -Infinity], [queue, to, Infinity]);

function tablesOf(transaction: IDBPTransaction<unknown, string[], 'readwrite'>): Tables {
  const store = (name: string) => transaction.objectStore(name);
  return {
    queues: () => store('queues').getAll(),
    putQueue: (row) => store('queues').put(row),
    get: (table, queue, key) => store(table).get([queue, key]),
    put: (table, row) => store(table).put(row),
    delete: (table, queue, key) => store(table).delete([queue, key]),
    async scan(table, field, queue, range, visit) {
      let cursor = await store(table)
        .index(field)
        .openCursor(keyRange(queue, range), range.reverse ? 'prev' : 'next');
      while (cursor && visit(cursor.value)) cursor = await cursor.continue();
    },
    count: (table, field, queue) => store(table).index(field).count(keyRange(queue, EVERYTHING)),
  };
}

function explain(cause: unknown, database: string): OutboxError {
  const { name, message } = Object(cause) as Error;
  const outbox = `The outbox (IndexedDB database "${database}")`;
  if (name === 'QuotaExceededError')
    return new OutboxError('full', `${outbox} is over the browser's storage quota`, { cause });
  if (name === 'VersionError') {
    return new OutboxError(
      'newer-format',
      `${outbox} is from a newer release. Reload the page, or upgrade resilient-client`,
      { cause },
    );
  }
  if (name === 'NotFoundError')
    return new OutboxError('damaged', `${outbox} is damaged or no outbox. It is left as it is`, { cause });
  return new OutboxError('unavailable', `${outbox} cannot be used: ${message}`, { cause });
}

/** A connection that opens again after the browser, or another tab's upgrade, has closed it. */
class Connection {
  #database: string;
  #opening?: Promise<IDBPDatabase>;

  constructor(database: string) {
    this.#database = database;
  }

  readonly close = (): void => {
    this.#opening?.then(
      (db) => db.close(),
      () => {},
    );
    this.#opening = undefined;
  };

  async #begin(): Promise<IDBPTransaction<unknown, string[], 'readwrite'>> {
    try {
      this.#opening ??= openDB(this.#database, LAYOUT_VERSION, {
        upgrade: createLayout,
        blocking: this.close,
        terminated: this.close,
      });
      return (await this.#opening).transaction(STORES, 'readwrite', { durability: 'strict' });
    } catch (error) {
      this.close();
      throw error;
    }
  }

  readonly transact = async <R>(work: (tables: Tables) => Promise<R>): Promise<R> => {
    let transaction;
    try {
      // The first failure may be all that tells of a closed connection.
      transaction = await this.#begin().catch(() => this.#begin());
      const [result] = await Promise.all([work(tablesOf(transaction)), transaction.done]);
      return result;
    } catch (error) {
      const cause = transaction?.error ?? error;
      try {
        transaction?.abort();
      } catch {
        // It has ended already.
      }
      throw explain(cause, this.#database);
    }
  };
}

export function indexedDbStore(database = 'resilient-client'): Store {
  return {
    location: `IndexedDB ${database}`,
    async open(name) {
      const connection = new Connection(database);
      await connection.transact(async () => {});
      const outbox = new OutboxWithInbox(name, database, connection.transact, connection.close);
      // What cannot be taken in now stays in the inbox for the next look.
      await outbox.takeInLeftovers(Date.now()).catch(() => {});
      return outbox;
    },
  };
}
