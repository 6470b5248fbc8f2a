import { applyChange, applyUpdate, type QueueState, type StateChange } from '../../queue/queue-state.ts';
import type { Verdict } from '../../queue/records.ts';
import type { AlertRoundTrip, Claimed, OwedAlert, ReportAnswer, ReportRoundTrip, Summary } from '../store.ts';
import type { QueueTables } from '../tables/queue-tables.ts';
import { owedAlertOf } from '../tables/table-outbox.ts';
import { EVERYTHING, type DeadRow } from '../tables/tables.ts';

type InQueue = <R>(work: (queue: QueueTables) => Promise<R>) => Promise<R>;

/**
 * Does a sender's work on the store while the quota is used up, when a browser allows deletions and no other write.
 * Delivered reports are deleted. Leases, all other verdicts, alerts and the queue's state stay in memory until there is
 * room, and a lock keeps other tabs from sending.
 */
export class WithoutRoom {
  unlock = (): void => {};
  #queue: string;
  /** The verdicts that could not be stored, by seq. A report without a verdict is being sent. */
  #unstored = new Map<number, Verdict | undefined>();
  /** The members of the queue's state that could not be stored. */
  #state?: QueueState;
  /** When each alert is next due, by seq. `alertAt` is unset for an alert that has been sent. */
  #alerts = new Map<number, Pick<DeadRow, 'alertAt' | 'tries'>>();

  constructor(queue: string) {
    this.#queue = queue;
  }

  /** Whether memory holds something that the store does not. */
  get isBehind(): boolean {
    return !!(this.#unstored.size || this.#state || this.#alerts.size);
  }

  amend(stored: Summary): Summary {
    const { died } = this;
    const state = { ...stored.state, ...this.#state };
    const pending = stored.pending - died;
    const hasFailed = pending > 0 && (stored.hasFailed || (!!this.#state && state.failingSince !== undefined));
    return { ...stored, pending, dead: stored.dead + died, hasFailed, state };
  }

  /** How many reports have been given up, but are still stored as pending. */
  get died(): number {
    return [...this.#unstored.values()].filter((verdict) => verdict?.kind === 'dead').length;
  }

  #keep(before: QueueState, after: QueueState): void {
    for (const name of Object.keys({ ...before, ...after }) as (keyof QueueState)[]) {
      if (before[name] !== after[name]) this.#state = { ...this.#state, [name]: after[name] };
    }
  }

  changeState(before: QueueState, change: StateChange): boolean {
    const after = applyChange(before, change);
    if (after) this.#keep(before, after);
    return !!after;
  }

  async exchangeAlerts(queue: QueueTables, trip: AlertRoundTrip): Promise<{ claimed: OwedAlert[]; readyAt?: number }> {
    const alerts = this.#alerts;
    const put = (seq: number, alertAt?: number, tried = 0): unknown =>
      alerts.set(seq, { alertAt, tries: (alerts.get(seq)?.tries ?? 0) + tried });
    for (const { seq, retryAt } of trip.settle) put(seq, retryAt, 1);
    for (const seq of trip.renew) put(seq, trip.until);
    const dead = await queue.pick('dead', 'alertAt', { limit: Infinity, bytes: Infinity });
    for (const [seq, verdict] of this.#unstored) {
      const row = verdict?.kind === 'dead' && (await queue.pending(seq));
      if (row) dead.push({ ...row, death: verdict.death, alertAt: 0, tries: 0 });
    }
    const dueAt = (row: DeadRow): number => (alerts.get(row.seq) ?? row).alertAt ?? Infinity;
    const due = dead.filter((row) => dueAt(row) <= trip.now).slice(0, trip.limit);
    for (const { seq } of due) put(seq, trip.until);
    const readyAt = dead.reduce((first, row) => Math.min(first, dueAt(row)), Infinity);
    return { claimed: due.map((row) => owedAlertOf({ ...row, ...alerts.get(row.seq) })), readyAt };
  }

  #isSending(): boolean {
    return [...this.#unstored.values()].includes(undefined);
  }

  #lock(): Promise<boolean> {
    return new Promise((resolve) => {
      const hold = (lock: Lock | null): unknown => (
        resolve(!!lock),
        lock && new Promise<void>((end) => (this.unlock = end))
      );
      const asking = navigator.locks?.request(`resilient-client full ${this.#queue}`, { ifAvailable: true }, hold);
      Promise.resolve(asking)
        .finally(() => resolve(true))
        .catch(() => {});
    });
  }

  async exchange(trip: ReportRoundTrip, inQueue: InQueue): Promise<ReportAnswer> {
    const maySend = this.#isSending() || (await this.#lock());
    for (const seq of trip.renew) this.#unstored.set(seq, undefined);
    try {
      const answer = await inQueue(async (queue) => {
        const lost = await this.#settle(queue, trip);
        const { pending } = queue.counts;
        const before = { ...queue.counts.state, ...this.#state };
        const state = applyUpdate(before, trip.update ?? {});
        this.#keep(before, state);
        return { ...(await this.#claim(queue, trip, maySend && !state.paused ? trip.limit : 0)), lost, pending, state };
      });
      for (const { seq } of answer.claimed) this.#unstored.set(seq, undefined);
      return answer;
    } finally {
      if (!this.#isSending()) this.unlock();
    }
  }

  async #settle(queue: QueueTables, { settle }: ReportRoundTrip): Promise<number[]> {
    const lost = [];
    for (const { seq, key, verdict } of settle) {
      const row = await queue.pending(seq);
      this.#unstored.delete(seq);
      if (!row || (key ?? row.key) !== row.key) lost.push(seq);
      else if (verdict.kind === 'delivered') await queue.erase(row);
      else this.#unstored.set(seq, verdict);
    }
    return lost;
  }

  /** The links between the reports of one id cannot be updated, so each id's first report is found by a full scan. */
  async #claim(queue: QueueTables, { now, dueBy = now, sweep, bytes = Infinity }: ReportRoundTrip, limit: number) {
    const found = { claimed: [] as Claimed[], full: false, readyAt: undefined as number | undefined };
    const ids = new Set<string>();
    if (!limit) return found;
    await queue.tables.scan('pending', 'seq', queue.queue, EVERYTHING, (stored) => {
      const verdict = this.#unstored.get(stored.seq);
      if (verdict?.kind === 'dead' || ids.has(stored.id)) return true;
      ids.add(stored.id);
      if (!verdict && this.#unstored.has(stored.seq)) return true;
      const row = { ...stored, ...verdict };
      const isSwept = sweep && sweep.after < row.seq && row.seq <= sweep.last;
      if (row.hold > now || (row.due > dueBy && !isSwept)) {
        found.readyAt = Math.min(found.readyAt ?? Infinity, Math.max(row.due, row.hold));
        return true;
      }
      if ((bytes -= row.bytes) >= 0 || !found.claimed.length) found.claimed.push(row);
      found.full = bytes < 0 || found.claimed.length === limit;
      return !found.full;
    });
    return found;
  }

  /** Stores what has stayed in memory. It rejects if there is still no room. */
  async catchUp({ holder, until }: ReportRoundTrip, inQueue: InQueue): Promise<void> {
    if (!this.isBehind) return;
    await inQueue(async (queue) => {
      queue.counts.state = { ...queue.counts.state, ...this.#state };
      for (const [seq, verdict] of this.#unstored) {
        const row = await queue.pending(seq);
        if (row) await queue.save({ ...row, hold: until, holder });
        if (verdict) await queue.settle({ seq, verdict }, holder);
      }
      for (const [seq, alert] of this.#alerts) await queue.changeDead(seq, () => alert);
    });
    this.#unstored.clear();
    this.#state = undefined;
    this.#alerts.clear();
    this.unlock();
  }
}
