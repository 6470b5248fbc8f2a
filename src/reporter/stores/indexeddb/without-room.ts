import { applyUpdate, type StateUpdate } from '../../queue/queue-state.ts';
import type { Verdict } from '../../queue/records.ts';
import type { Claimed, ReportAnswer, ReportTurn } from '../store.ts';
import type { QueueTables } from '../tables/queue-tables.ts';
import { EVERYTHING } from '../tables/tables.ts';

type InQueue = <R>(work: (queue: QueueTables) => Promise<R>) => Promise<R>;

/**
 * A sender's turns while the quota is used up, when a browser allows deletions and no other write. Delivered reports are
 * deleted. Leases and all other verdicts stay in memory until there is room, and a lock keeps other tabs from sending.
 */
export class WithoutRoom {
  unlock = (): void => {};
  #queue: string;
  /** By seq. A report without a verdict is being sent. */
  #unstored = new Map<number, Verdict | undefined>();
  #update: StateUpdate = {};

  constructor(queue: string) {
    this.#queue = queue;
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

  async exchange(turn: ReportTurn, inQueue: InQueue): Promise<ReportAnswer> {
    const maySend = this.#isSending() || (await this.#lock());
    this.#update = { ...this.#update, ...turn.update };
    for (const seq of turn.renew) this.#unstored.set(seq, undefined);
    try {
      const answer = await inQueue(async (queue) => {
        const lost = await this.#settle(queue, turn);
        const { pending, state = {} } = queue.counts;
        return { ...(await this.#claim(queue, turn, maySend && !state.paused ? turn.limit : 0)), lost, pending, state };
      });
      for (const { seq } of answer.claimed) this.#unstored.set(seq, undefined);
      return answer;
    } finally {
      if (!this.#isSending()) this.unlock();
    }
  }

  async #settle(queue: QueueTables, { settle }: ReportTurn): Promise<number[]> {
    const lost = [];
    for (const { seq, key, verdict } of settle) {
      const row = await queue.pending(seq);
      this.#unstored.delete(seq);
      if (!row || row.key !== (key ?? row.key)) lost.push(seq);
      else if (verdict.kind === 'delivered') await queue.erase(row);
      else this.#unstored.set(seq, verdict);
    }
    return lost;
  }

  /** The chains of the ids are no longer kept up, so the first report of each is found by going through all. */
  async #claim(queue: QueueTables, { now, dueBy = now, sweep, bytes = Infinity }: ReportTurn, limit: number) {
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
  async catchUp({ holder, until }: ReportTurn, inQueue: InQueue): Promise<void> {
    if (!this.#unstored.size && !Object.keys(this.#update).length) return;
    await inQueue(async (queue) => {
      queue.counts.state = applyUpdate(queue.counts.state ?? {}, this.#update);
      for (const [seq, verdict] of this.#unstored) {
        const row = await queue.pending(seq);
        if (row) await queue.save({ ...row, hold: until, holder });
        if (verdict) await queue.settle({ seq, verdict }, holder);
      }
    });
    this.#unstored.clear();
    this.#update = {};
    this.unlock();
  }
}
