import type { Limits } from '../../queue/limits.ts';
import type { NewReport } from '../../queue/records.ts';
import type { StateChange } from '../../queue/queue-state.ts';
import type { AlertRoundTrip, Outbox, ReportAnswer, ReportRoundTrip, Summary } from '../store.ts';
import { ifFull, isFull, TableOutbox, type Work } from '../tables/table-outbox.ts';
import type { PendingRow, Transact } from '../tables/tables.ts';
import { Blocked } from './connection.ts';
import type { Entry, Inbox } from './inbox.ts';
import { PageLeases } from './page-leases.ts';
import { WithoutRoom } from './without-room.ts';

const POLL_EVERY = 4000;
const KEEP_RECEIPTS_FOR = 3_600_000;

const ignore = (): void => {};

/** No limit applies to a report that is taken from the inbox, since no caller is waiting to hear of a refusal. */
const unlimited = (entry: Entry): Entry => ({
  ...entry,
  limits: { ...entry.limits, count: Infinity, bytes: Infinity },
});

/**
 * An outbox that keeps a report which is made as its page goes away, or while another tab blocks the database. It also
 * goes on delivering when the quota is used up.
 */
export class BrowserOutbox extends TableOutbox {
  #inbox: Inbox;
  #withoutRoom: WithoutRoom;
  #leases = new PageLeases();
  #onChange?: () => void;
  /** The same queue, without the wait for leftovers. */
  #bare: TableOutbox;
  #ready?: Promise<unknown>;
  /** Reports that this page accepted while the database was blocked, and that are so far only in the inbox. */
  #overdue = new Set<Entry>();
  #lookedAt = -Infinity;
  #wasFullAt = -Infinity;
  #soughtLeasesAt = -Infinity;

  constructor(queue: string, transact: Transact, close: () => void, inbox: Inbox, onChange?: () => void) {
    // Runs a transaction after taking in the reports that earlier pages have left. What cannot be taken in now stays
    // for the next time.
    const afterLeftovers: Transact = async (work) => {
      await (this.#ready ??= Promise.all([transact(async () => {}), this.#takeInLeftovers().catch(ignore)]).catch(
        (error) => {
          this.#ready = undefined;
          throw error;
        },
      ));
      return transact(work);
    };
    super(queue, afterLeftovers, () => [close(), inbox.close(), this.#withoutRoom.unlock(), this.#leases.close()]);
    this.#onChange = onChange;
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
    return this.takeIn(entry, at).then(
      (refusals) => (remove(), refusals),
      (error: Error) => {
        if (error.cause instanceof Blocked && this.#inbox.keep(entry)) return (this.#overdue.add(entry), []);
        removeIfAlive();
        throw error;
      },
    );
  }

  /** Each transaction first takes in the overdue reports, so that they are counted and come before later ones. */
  protected override async atomically<R>(work: Work<R>): Promise<R> {
    let taken!: Entry[];
    const result = await super.atomically(async (...given) => {
      for (const entry of (taken = [...this.#overdue])) await this.takingIn(unlimited(entry), entry.at)(...given);
      return work(...given);
    });
    for (const entry of taken) if (this.#overdue.delete(entry)) this.#inbox.remove(entry);
    return result;
  }

  async #takeInLeftovers(): Promise<void> {
    this.#lookedAt = performance.now();
    const left = await this.#inbox.leftovers();
    for (const entry of left) {
      await this.#bare.takeIn(unlimited(entry), Date.now());
      this.#inbox.remove(entry);
    }
    await this.#bare.forgetReceipts(left, Date.now() - KEEP_RECEIPTS_FOR);
  }

  override async exchange(trip: ReportRoundTrip): Promise<ReportAnswer> {
    const answer = await this.#leases.exchange(trip, (own) => this.#exchange(own));
    if (answer.pending > answer.claimed.length && performance.now() - this.#soughtLeasesAt > POLL_EVERY) {
      this.#soughtLeasesAt = performance.now();
      const endLeases = (holder: string): Promise<void> => this.#endLeasesOf(holder, trip.now);
      this.onlyDeleting((queue) => this.#leases.awaitOthers(queue, trip, endLeases)).catch(ignore);
    }
    return answer;
  }

  async #endLeasesOf(holder: string, from: number): Promise<void> {
    await this.atomically(async (queue) => {
      const where = (row: PendingRow): boolean => row.holder === holder;
      const rows = await queue.pick('pending', 'readyAt', { from, limit: Infinity, bytes: Infinity, where });
      for (const row of rows) await queue.save({ ...row, hold: 0, holder: undefined });
    });
    this.#onChange?.();
  }

  override async summary(): Promise<Summary> {
    return this.#withoutRoom.amend(await super.summary());
  }

  override async unresolved(): Promise<number> {
    return (await super.unresolved()) + this.#withoutRoom.died;
  }

  override changeState(change: StateChange): Promise<boolean> {
    const inMemory = async (): Promise<boolean> => this.#withoutRoom.changeState((await this.summary()).state, change);
    // A pause that cannot be stored rejects, since other tabs would not obey it.
    if ('paused' in change) return super.changeState(change);
    return this.#withoutRoom.isBehind ? inMemory() : super.changeState(change).catch(ifFull(inMemory));
  }

  override exchangeAlerts(trip: AlertRoundTrip): ReturnType<Outbox['exchangeAlerts']> {
    const inMemory = () => this.onlyDeleting((queue) => this.#withoutRoom.exchangeAlerts(queue, trip));
    return this.#withoutRoom.isBehind ? inMemory() : super.exchangeAlerts(trip).catch(ifFull(inMemory));
  }

  async #exchange(trip: ReportRoundTrip): Promise<ReportAnswer> {
    const withoutRoom = this.#withoutRoom;
    if (this.#ready && performance.now() - this.#lookedAt > POLL_EVERY) this.#takeInLeftovers().catch(ignore);
    try {
      if (performance.now() - this.#wasFullAt > POLL_EVERY) {
        await withoutRoom.catchUp(trip, (work) => this.atomically(work));
        return await super.exchange(trip);
      }
    } catch (error) {
      if (!isFull(error)) throw error;
      this.#wasFullAt = performance.now();
    }
    return withoutRoom.exchange(trip, (work) => this.onlyDeleting(work));
  }
}
