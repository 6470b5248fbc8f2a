import { admit, type Limits } from '../../queue/limits.ts';
import { applyChange, type StateChange } from '../../queue/queue-state.ts';
import { inheritFrom, skippedDeath, type NewReport } from '../../queue/records.ts';
import { restamp } from '../../queue/stamps.ts';
import { claim } from '../claim.ts';
import { afterAdding, afterRoundTrip, lateNow } from '../clock-steps.ts';
import type * as Stored from '../store.ts';
import { isSuperseded, latestDeadOf, QueueTables, seqsIn } from './queue-tables.ts';
import type { DeadRow, PendingRow, QueueRow, Receipt, Tables, Transact } from './tables.ts';

export interface Addition {
  reports: NewReport[];
  limits: Required<Limits>;
  keepLatest?: boolean;
}

export type Work<R> = (queue: QueueTables, all: QueueRow[], waited: number) => Promise<R>;

export const isFull = (error: unknown): boolean => Object(error).code === 'full';

export const ifFull =
  <R>(instead: () => Promise<R>) =>
  (error: unknown): Promise<R> =>
    isFull(error) ? instead() : Promise.reject(error);

export const owedAlertOf = (row: DeadRow): Stored.OwedAlert => ({
  ...row,
  body: row.death.reason === 'skipped' ? row.body : undefined,
});

const mended =
  <R>(work: Work<R>): Work<R> =>
  (queue, ...rest) =>
    queue.mend().then(() => work(queue, ...rest));

/** An outbox built on the `Tables` interface, which the IndexedDB and memory stores both implement. */
export class TableOutbox implements Stored.Outbox {
  #name: string;
  #transact: Transact;
  #isFirstAdd = true;
  readonly close: () => void;

  constructor(name: string, transact: Transact, close: () => void) {
    this.#name = name;
    this.#transact = transact;
    this.close = close;
  }

  #inQueue<R>(work: Work<R>, adapt = (tables: Tables) => tables): Promise<R> {
    const askedAt = performance.now();
    return this.#transact(async (given) => {
      const tables = adapt(given);
      const all = await tables.queues();
      const blank: QueueRow = { queue: this.#name, last: 0, pending: 0, dead: 0, bytes: 0, failed: 0 };
      const before = all.find(({ queue }) => queue === this.#name) ?? blank;
      // A tab on an earlier release (format 1) never decrements `failed`, so cap it at `pending`.
      const counts = { ...before, failed: Math.min(before.failed ?? 0, before.pending) };
      const everyQueue = all.map((row) => (row === before ? counts : row));
      const result = await work(new QueueTables(tables, counts), everyQueue, performance.now() - askedAt);
      if (JSON.stringify(counts) !== JSON.stringify(before)) await tables.putQueue(counts);
      return result;
    });
  }

  protected atomically<R>(work: Work<R>): Promise<R> {
    return this.#inQueue(mended(work));
  }

  /** Runs `work`, ignoring all writes except deletions, which a browser allows even when its quota is used up. */
  protected onlyDeleting<R>(work: Work<R>): Promise<R> {
    return this.#inQueue(work, (tables) => ({ ...tables, put: async () => {}, putQueue: async () => {} }));
  }

  /** Runs work that only reads or frees space. If the quota is used up, falls back on `onlyDeleting`. */
  #evenIfFull<R>(work: Work<R>, withoutRoom = mended(work)): Promise<R> {
    return this.atomically(work).catch(ifFull(() => this.onlyDeleting(withoutRoom)));
  }

  add(
    reports: NewReport[],
    limits: Required<Limits>,
    now: number,
    keepLatest?: boolean,
  ): Promise<(Error | undefined)[]> {
    return this.takeIn({ reports, limits, keepLatest }, now);
  }

  /** An addition with a receipt is stored only once, however often it is passed in. */
  takeIn(addition: Addition & Partial<Receipt>, askedAt: number): Promise<(Error | undefined)[]> {
    return this.atomically(this.takingIn(addition, askedAt));
  }

  /** The work of `takeIn`, for use within a transaction. */
  protected takingIn(
    { reports: given, limits, keepLatest, writer, number, at }: Addition & Partial<Receipt>,
    askedAt: number,
  ): Work<(Error | undefined)[]> {
    return async (queue, all, waited) => {
      if (writer && !queue.takeOnce({ writer, number, at } as Receipt)) return [];
      const now = lateNow(askedAt, waited);
      const [reports, state] = restamp(given, await queue.stateAt(now), this.#isFirstAdd);
      const usage = { count: 0, bytes: 0 };
      for (const { pending, dead, bytes } of all) {
        usage.count += pending + dead;
        usage.bytes += bytes;
      }
      const refusals = [];
      for (const report of reports) {
        const waiting = keepLatest ? await queue.ofId(report.id) : [];
        const replaced = waiting.filter(({ holder, hold }) => !holder || hold <= now);
        const refusal = admit(usage, report.bytes, limits, replaced);
        refusals.push(refusal);
        if (refusal) continue;
        for (const row of replaced) await queue.drop(row);
        await queue.enqueue(report, askedAt, ...inheritFrom(replaced, askedAt));
        queue.counts.bytes += report.bytes;
        await queue.supersedeDead(report.id, Infinity);
        queue.counts.state = afterAdding(state, now, keepLatest);
        this.#isFirstAdd = false;
      }
      return refusals;
    };
  }

  /** Forgets the receipts of pages that have nothing left in the inbox, and no commit since `before`. */
  forgetReceipts(inInbox: Receipt[], before: number): Promise<void> {
    const isKept = ({ writer, at }: Receipt): boolean =>
      at > before || inInbox.some((other) => other.writer === writer);
    return this.atomically(async ({ counts }) => void (counts.receipts &&= counts.receipts.filter(isKept)));
  }

  exchange(trip: Stored.ReportRoundTrip): Promise<Stored.ReportAnswer> {
    const { holder, sweep, update = {} } = trip;
    return this.atomically(async (queue, _, waited) => {
      const now = lateNow(trip.now, waited);
      const until = trip.until + now - trip.now;
      const before = await queue.stateAt(now);
      const lost = [];
      for (const settlement of trip.settle) if (!(await queue.settle(settlement, holder))) lost.push(settlement.seq);
      for (const seq of trip.renew) {
        const row = await queue.pending(seq);
        if (row?.holder === holder) await queue.save({ ...row, hold: until });
      }
      const { pending, failed } = queue.counts;
      const state = afterRoundTrip(before, update, now, pending, () => !!failed);
      if (Object.keys(state).length) queue.counts.state = state;
      if (state.paused || !pending) return { claimed: [], full: false, lost, pending, state };

      const isEarly = (row: PendingRow): boolean => row.readyAt !== undefined && row.hold <= now && row.due > now;
      const steps = claim<PendingRow, Promise<unknown>>(trip, {
        unsent: () => queue.unsent(now),
        due: (limit, bytes) => queue.pick('pending', 'readyAt', { to: Math.min(trip.dueBy ?? now, now), limit, bytes }),
        early: (limit, bytes) => queue.pick('pending', 'seq', { ...seqsIn(sweep!), limit, bytes, where: isEarly }),
        follower: async (seq) => [(await queue.pending(seq))!].filter((row) => row.hold <= now || row.holder),
        lease: (row) => queue.save({ ...row, hold: until, holder }),
      });
      let step = steps.next();
      while (!step.done) step = steps.next((await step.value) as PendingRow[]);
      return { ...step.value, lost, readyAt: await queue.readyAt(), pending, state };
    });
  }

  exchangeAlerts(trip: Stored.AlertRoundTrip): ReturnType<Stored.Outbox['exchangeAlerts']> {
    const { holder, now, until, limit } = trip;
    return this.atomically(async (queue) => {
      for (const { seq, key, retryAt } of trip.settle) {
        const counts = (row: DeadRow): boolean =>
          (key ?? row.key) === row.key && (retryAt === undefined || row.holder === holder);
        await queue.changeDead(
          seq,
          (row) => counts(row) && { alertAt: retryAt, tries: row.tries + 1, holder: undefined },
        );
      }
      for (const seq of trip.renew) await queue.changeDead(seq, (row) => row.holder === holder && { alertAt: until });
      const postponed = { from: 1, limit: 100, where: (row: DeadRow) => !row.holder };
      for (let more = trip.hasten; more;) {
        const rows = await queue.pick('dead', 'alertAt', postponed);
        for (const row of rows) await queue.tables.put('dead', { ...row, alertAt: 0 });
        more = rows.length > 0;
      }
      const rows = await queue.pick('dead', 'alertAt', { to: now, limit });
      for (const row of rows) await queue.tables.put('dead', { ...row, alertAt: until, holder });
      const claimed = rows.map(owedAlertOf);
      const [next] = await queue.pick('dead', 'alertAt', { limit: 1 });
      return { claimed, readyAt: next?.alertAt };
    });
  }

  pending(range: Stored.SeqRange, limit: number, search: Stored.PendingSearch = {}): Promise<Stored.Waiting[]> {
    const { ids, begunBy = Infinity } = search;
    const where = ({ id, hold, holder, setback }: PendingRow): boolean =>
      (!ids || ids.includes(id)) && !!(hold <= begunBy || holder || setback);
    return this.#evenIfFull(async (queue) => {
      const rows = await queue.pick('pending', 'seq', { ...seqsIn(range), limit, where });
      return rows.map((row) => ({ ...row, nextTryAt: row.holder ? row.due : Math.max(row.due, row.hold) }));
    });
  }

  dead(range: Stored.SeqRange, limit: number): Promise<Stored.Dead[]> {
    return this.#evenIfFull(async (queue) => {
      const rows = await queue.pick('dead', 'seq', { ...seqsIn(range), limit });
      return rows.map((row) => ({ ...row, superseded: isSuperseded(row) }));
    });
  }

  redrive(keys: readonly string[], now: number, skipSuperseded?: boolean): Promise<Stored.Redriven> {
    return this.atomically(async (queue) => {
      const found = await queue.deadWith(keys);
      const rows = skipSuperseded ? found.filter((row) => !isSuperseded(row)) : found;
      await queue.removeDead(rows);
      for (const row of rows) await queue.enqueue(row, now);
      return { count: rows.length, superseded: found.filter(isSuperseded).length };
    });
  }

  discard(keys: readonly string[]): Promise<number> {
    const discard = async (queue: QueueTables): Promise<number> => {
      const rows = await queue.deadWith(keys);
      await queue.removeDead(rows);
      for (const { bytes } of rows) queue.counts.bytes -= bytes;
      return rows.length;
    };
    return this.#evenIfFull(discard, (queue) => queue.erase().then(() => discard(queue)));
  }

  skip(keys: readonly string[], now: number): Promise<number> {
    return this.atomically((queue) =>
      queue.eachUnleased(keys, now, (row) => queue.kill(row.seq, skippedDeath(row, now))),
    );
  }

  cancel(keys: readonly string[], now: number): Promise<number> {
    return this.#evenIfFull(
      (queue) => queue.eachUnleased(keys, now, (row) => queue.drop(row)),
      (queue) => queue.eachUnleased(keys, now, (row) => queue.erase(row)),
    );
  }

  changeState(change: StateChange): Promise<boolean> {
    return this.atomically(async ({ counts }) => {
      const state = applyChange(counts.state ?? {}, change);
      if (state) counts.state = state;
      return !!state;
    });
  }

  summary(): Promise<Stored.Summary> {
    return this.#evenIfFull((queue) => queue.summary());
  }

  owedAlerts(): Promise<number> {
    return this.#transact((tables) => tables.count('dead', 'alertAt', this.#name));
  }

  unresolved(): Promise<number> {
    return this.#transact((tables) => tables.countTails(this.#name, latestDeadOf('')));
  }

  neighbours(): Promise<Stored.Summary[]> {
    return this.atomically(({ tables }, all) =>
      Promise.all(all.map((counts) => new QueueTables(tables, counts).summary())),
    );
  }
}
