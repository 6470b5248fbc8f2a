import type { Limits } from '../../queue/limits.ts';
import type { NewReport } from '../../queue/records.ts';
import type { ReportAnswer, ReportTurn } from '../store.ts';
import { isFull, TableOutbox } from '../tables/table-outbox.ts';
import type { Transact } from '../tables/tables.ts';
import type { Inbox } from './inbox.ts';
import { WithoutRoom } from './without-room.ts';

const LOOK_EVERY = 4000;
const KEEP_RECEIPTS_FOR = 3_600_000;

const ignore = (): void => {};

/** An outbox that keeps a report which is made as its page goes away, and that drains when the quota is used up. */
export class BrowserOutbox extends TableOutbox {
  #inbox: Inbox;
  #withoutRoom: WithoutRoom;
  /** The same queue, without the wait for leftovers. */
  #bare: TableOutbox;
  #ready?: Promise<unknown>;
  #lookedAt = -Infinity;
  #wasFullAt = -Infinity;

  constructor(queue: string, transact: Transact, close: () => void, inbox: Inbox) {
    // What earlier pages have left goes first. What cannot be taken in now stays for the next look.
    const afterLeftovers: Transact = async (work) => {
      await (this.#ready ??= Promise.all([transact(async () => {}), this.#takeInLeftovers().catch(ignore)]).catch(
        (error) => {
          this.#ready = undefined;
          throw error;
        },
      ));
      return transact(work);
    };
    super(queue, afterLeftovers, () => [close(), inbox.close(), this.#withoutRoom.unlock()]);
    this.#inbox = inbox;
    this.#withoutRoom = new WithoutRoom(queue);
    this.#bare = new TableOutbox(queue, transact, close);
  }

  override add(
    reports: NewReport[],
    limits: Required<Limits>,
    at: number,
    keepLatest?: boolean,
  ): Promise<(Error | undefined)[]> {
    const entry = this.#inbox.put({ at, reports, limits, keepLatest });
    const remove = (): void => this.#inbox.remove(entry);
    // The connections of a page that is closing fail, and its timers never fire.
    const removeIfAlive = (): unknown => (globalThis.document?.hidden ? setTimeout(remove, 1000) : remove());
    const adding = this.takeIn(entry, at);
    adding.then(remove, removeIfAlive);
    return adding;
  }

  async #takeInLeftovers(): Promise<void> {
    this.#lookedAt = performance.now();
    const left = await this.#inbox.leftovers();
    for (const entry of left) {
      await this.#bare.takeIn(entry, Date.now());
      this.#inbox.remove(entry);
    }
    await this.#bare.forgetReceipts(left, Date.now() - KEEP_RECEIPTS_FOR);
  }

  override async exchange(turn: ReportTurn): Promise<ReportAnswer> {
    const withoutRoom = this.#withoutRoom;
    if (this.#ready && performance.now() - this.#lookedAt > LOOK_EVERY) this.#takeInLeftovers().catch(ignore);
    try {
      if (performance.now() - this.#wasFullAt > LOOK_EVERY) {
        await withoutRoom.catchUp(turn, (work) => this.atomically(work));
        return await super.exchange(turn);
      }
    } catch (error) {
      if (!isFull(error)) throw error;
      this.#wasFullAt = performance.now();
    }
    return withoutRoom.exchange(turn, (work) => this.onlyDeleting(work));
  }
}
