import { quietly } from '../../../engine/observers/listeners.ts';
import { uniqueKey } from '../../../http/request/unique-key.ts';
import { fromJson } from '../stored-json.ts';
import type { Addition } from '../tables/table-outbox.ts';
import type { Receipt } from '../tables/tables.ts';
import { answerOf, Connection } from './connection.ts';

const ENTRIES = 'entries';

export type Entry = Addition & Receipt & { queue: string };

const keyOf = ({ queue, writer, number }: Entry): IDBValidKey => [queue, writer, number];

/**
 * Holds new reports until the queue has them. A closing page completes a transaction only if it waits for no read and
 * no lock, so the inbox is a database of its own. Until that database is open, reports go into localStorage.
 */
export class Inbox {
  #connection: Connection;
  #database: string;
  #queue: string;
  #onHeld?: (entry: Entry) => void;
  #writer = uniqueKey();
  #commits = 0;
  /**
   * Entries that are only in localStorage, which workers cannot read. While there are any, later entries go there too,
   * so that a worker never finds a later entry without the earlier ones.
   */
  #inLocalStorage = new Set<Entry>();
  #inDatabase = new WeakSet<Entry>();

  constructor(database: string, queue: string, onHeld?: (entry: Entry) => void) {
    this.#connection = new Connection(database, [ENTRIES], (db) => db.createObjectStore(ENTRIES));
    this.#database = database;
    this.#queue = queue;
    this.#onHeld = onHeld;
  }

  #nameOf(entry: Entry): string {
    return `${this.#database} ${entry.writer} ${entry.number}`;
  }

  /** Holds new reports. If that fails, the queue's own transaction still stores them, or says why it cannot. */
  put(added: Addition & { at: number }): Entry {
    const entry = { ...added, queue: this.#queue, writer: this.#writer, number: ++this.#commits };
    const put = (store: IDBObjectStore): void => {
      store.put(entry, keyOf(entry));
      store.transaction.oncomplete = () => this.#inDatabase.add(entry);
    };
    if (this.#inLocalStorage.size || !quietly(() => this.#commit(put))) {
      this.#inLocalStorage.add(entry);
      this.keep(entry);
      this.#onHeld?.(entry);
    }
    return entry;
  }

  /** Writes an entry to localStorage, unless the database has it. Returns whether the entry will outlive this page. */
  keep(entry: Entry): boolean {
    return (
      this.#inDatabase.has(entry) ||
      !!quietly(() => (localStorage.setItem(this.#nameOf(entry), JSON.stringify(entry)), true))
    );
  }

  /** Commits a change to the inbox. Throws while the database is not open. */
  #commit(change: (store: IDBObjectStore) => unknown): true {
    const transaction = this.#connection.db!.transaction(ENTRIES, 'readwrite');
    change(transaction.objectStore(ENTRIES));
    transaction.commit();
    return true;
  }

  remove(entry: Entry): void {
    quietly(() => localStorage.removeItem(this.#nameOf(entry)));
    if (!this.#inLocalStorage.delete(entry)) quietly(() => this.#commit((store) => store.delete(keyOf(entry))));
  }

  /** The entries that other pages have left, the oldest first. */
  async leftovers(): Promise<Entry[]> {
    const range = IDBKeyRange.bound([this.#queue], [this.#queue, []]);
    const all: (Entry | undefined)[] = await this.#connection.transact((transaction) =>
      answerOf(transaction.objectStore(ENTRIES).getAll(range)),
    );
    quietly(() => {
      for (const name of Object.keys(localStorage))
        if (name.startsWith(`${this.#database} `)) all.push(fromJson(localStorage[name]));
    });
    const left = all.filter((entry): entry is Entry => entry?.queue === this.#queue && entry.writer !== this.#writer);
    return left.sort((a, b) => (a.writer === b.writer ? a.number - b.number : a.at - b.at));
  }

  close(): void {
    this.#connection.close();
  }
}
