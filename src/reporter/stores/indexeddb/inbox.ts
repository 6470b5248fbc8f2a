import { openDB, type IDBPDatabase } from 'idb';
import { uniqueKey } from '../../../http/request/unique-key.ts';
import type { Limits } from '../../queue/limits.ts';
import type { NewReport } from '../../queue/records.ts';
import type { ReportAnswer, ReportTurn } from '../store.ts';
import { TableOutbox } from '../tables/table-outbox.ts';
import type { Receipt, Transact } from '../tables/tables.ts';

const ENTRIES = 'entries';
const LOOK_EVERY = 4000;
const KEEP_RECEIPTS_FOR = 3_600_000;

/** The arguments of one `add`. */
interface Entry extends Receipt {
  queue: string;
  reports: NewReport[];
  limits: Required<Limits>;
  keepLatest?: boolean;
}

const keyOf = ({ queue, writer, number }: Entry): IDBValidKey => [queue, writer, number];
const ignore = (): void => {};

/**
 * An outbox that keeps a report which is made as its page goes away. A closing page completes only a transaction that
 * has been committed without waiting for a read or a lock. So new reports are first put into an inbox, in a database of
 * its own. What a page leaves there is taken into the queue by the next to look.
 */
export class OutboxWithInbox extends TableOutbox {
  #queue: string;
  #inbox?: IDBPDatabase;
  #opening?: Promise<unknown>;
  #database: string;
  #writer = uniqueKey();
  #commits = 0;
  #lookedAt = -Infinity;

  constructor(queue: string, database: string, transact: Transact, close: () => void) {
    super(queue, transact, () => {
      close();
      void this.#opening?.then(this.#closeInbox);
    });
    this.#queue = queue;
    this.#database = `${database}-inbox`;
  }

  readonly #closeInbox = (): void => {
    this.#inbox?.close();
    this.#inbox = this.#opening = undefined;
  };

  #openInbox(): Promise<unknown> {
    return (this.#opening ??= openDB(this.#database, 1, {
      upgrade: (db) => db.createObjectStore(ENTRIES),
      blocking: this.#closeInbox,
      terminated: this.#closeInbox,
    }).then((db) => (this.#inbox = db), this.#closeInbox));
  }

  /** If this fails, the queue's own transaction still stores the reports, or says why it cannot. */
  #put(entry: Entry): void {
    try {
      const transaction = this.#inbox!.transaction(ENTRIES, 'readwrite');
      transaction.done.catch(ignore);
      transaction.store.put(entry, keyOf(entry)).catch(ignore);
      transaction.commit();
    } catch {
      this.#closeInbox();
    }
  }

  async #takeIn(entry: Entry, now: number): Promise<(Error | undefined)[]> {
    const { reports, limits, keepLatest, writer, number, at } = entry;
    return super.add(reports, limits, now, keepLatest, { writer, number, at });
  }

  async #remove(entry: Entry): Promise<void> {
    await this.#inbox?.delete(ENTRIES, keyOf(entry));
  }

  override add(
    reports: NewReport[],
    limits: Required<Limits>,
    at: number,
    keepLatest?: boolean,
  ): Promise<(Error | undefined)[]> {
    const entry = {
      queue: this.#queue,
      writer: this.#writer,
      number: ++this.#commits,
      at,
      reports,
      limits,
      keepLatest,
    };
    this.#put(entry);
    return this.#takeIn(entry, at).finally(() => void this.#remove(entry).catch(ignore));
  }

  /** Takes in what other pages have left. */
  async takeInLeftovers(now: number): Promise<void> {
    this.#lookedAt = performance.now();
    await this.#openInbox();
    const all: Entry[] =
      (await this.#inbox?.getAll(ENTRIES, IDBKeyRange.bound([this.#queue], [this.#queue, []]))) ?? [];
    const left = all.filter(({ writer }) => writer !== this.#writer);
    left.sort((a, b) => (a.writer === b.writer ? a.number - b.number : a.at - b.at));
    for (const entry of left) {
      await this.#takeIn(entry, now);
      await this.#remove(entry);
    }
    if (this.#inbox) await this.forgetReceipts(all, now - KEEP_RECEIPTS_FOR);
  }

  override async exchange(turn: ReportTurn): Promise<ReportAnswer> {
    const answer = await super.exchange(turn);
    if (performance.now() - this.#lookedAt < LOOK_EVERY) return answer;
    await this.takeInLeftovers(turn.now).catch(ignore);
    return answer;
  }
}
