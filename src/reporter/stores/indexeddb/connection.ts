import { quietly } from '../../../engine/observers/listeners.ts';
import { OutboxError } from '../../queue/outbox-error.ts';
import { within } from '../../support/waiting.ts';

/** Formats only add members to records. A new version would lock out the tabs that still run an earlier release. */
const LAYOUT_VERSION = 1;
const BEGIN_TIMEOUT = 10_000;

/** A transaction could not begin in time, as when another tab sits in `alert()` while it holds the database. */
export class Blocked extends Error {}

export const answerOf = <T>(request: IDBRequest<T>): Promise<T> =>
  new Promise((resolve, reject) => {
    request.onsuccess = () => resolve(request.result);
    request.onerror = () => reject(request.error);
  });

const endOf = (transaction: IDBTransaction): Promise<unknown> =>
  new Promise((resolve, reject) => {
    transaction.oncomplete = resolve;
    transaction.onabort = () => reject(transaction.error ?? new Error('The transaction was aborted'));
  });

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
export class Connection {
  /** Set while the database is open. */
  db?: IDBDatabase;
  #database: string;
  #stores: string[];
  #createLayout: (db: IDBDatabase) => unknown;
  #opening?: Promise<IDBDatabase>;
  #ended = 0;

  constructor(database: string, stores: string[], createLayout: (db: IDBDatabase) => unknown) {
    this.#database = database;
    this.#stores = stores;
    this.#createLayout = createLayout;
  }

  readonly close = (): void => {
    this.#opening?.then(
      (db) => db.close(),
      () => {},
    );
    this.db = this.#opening = undefined;
  };

  /**
   * A page that enters the back-forward cache while it creates the database blocks all other pages. A browser evicts a
   * cached page that gets a message, so pages send each other messages while they open the database.
   */
  async #open(): Promise<IDBDatabase> {
    const request = indexedDB.open(this.#database, LAYOUT_VERSION);
    request.onupgradeneeded = () => this.#createLayout(request.result);
    const channel = globalThis.BroadcastChannel && new BroadcastChannel(`opening ${this.#database}`);
    channel?.addEventListener('message', () => {});
    const timer = setInterval(() => channel?.postMessage(0), 100);
    const db = await answerOf(request).finally(() => [clearInterval(timer), channel?.close()]);
    db.onversionchange = db.onclose = this.close;
    return (this.db = db);
  }

  async #begin(): Promise<IDBTransaction> {
    try {
      return (await (this.#opening ??= this.#open())).transaction(this.#stores, 'readwrite', { durability: 'strict' });
    } catch (error) {
      this.close();
      throw error;
    }
  }

  /** Waits for the database. The timeout restarts whenever an earlier transaction of this page finishes. */
  #inTime<T>(waiting: Promise<T>, ended = this.#ended): Promise<T> {
    return within<T | Promise<T>>(BEGIN_TIMEOUT, waiting, () => {
      if (this.#ended > ended) return this.#inTime(waiting);
      throw new Blocked(`no answer within ${BEGIN_TIMEOUT / 1000}s. Another tab may be holding it`);
    }) as Promise<T>;
  }

  async transact<R>(work: (transaction: IDBTransaction) => Promise<R>): Promise<R> {
    let transaction: IDBTransaction | undefined;
    try {
      // A closed connection may show only by failing, so a failed `#begin` is tried once more.
      transaction = await this.#inTime(this.#begin().catch(() => this.#begin()));
      // A transaction's first request is answered once it has its locks.
      const locked = this.#inTime(answerOf(transaction.objectStore(this.#stores[0]!).getKey(0)));
      const [, result] = await Promise.all([locked, work(transaction), endOf(transaction)]);
      this.#ended++;
      return result;
    } catch (error) {
      const cause = transaction?.error ?? error;
      quietly(() => transaction?.abort());
      throw explain(cause, this.#database);
    }
  }
}
