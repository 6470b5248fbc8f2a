import type { QueueState } from './queue-state.ts';
import type { NewReport } from './records.ts';

const MOST_IDS = 4096;

/** Gives the reports of one id rising times, within a millisecond too and when the clock steps back. */
export class Stamps {
  /** The least that an id gets which is not in the map. */
  #floor = -Infinity;
  #highest = -Infinity;
  #byId = new Map<string, number>();

  next(id: string, now: number): number {
    if (now > this.#highest || this.#byId.size >= MOST_IDS) {
      this.#byId.clear();
      this.#floor = this.#highest + 1;
    }
    this.#floor = Math.max(this.#floor, now);
    const stamp = Math.max(this.#floor, (this.#byId.get(id) ?? -Infinity) + 1);
    this.#byId.set(id, stamp);
    this.#highest = Math.max(this.#highest, stamp);
    return stamp;
  }
}

/**
 * Lifts the times of a commit above all stored ones, where the clock has not passed those: after it stepped back, and
 * in a process's first commit.
 */
export function restamp(reports: NewReport[], state: QueueState, isFirst: boolean): [NewReport[], QueueState] {
  const { lastStamp = -Infinity } = state;
  const times = reports.map(({ reportedAt }) => reportedAt);
  const lowest = times.reduce((a, b) => Math.min(a, b), Infinity);
  const highest = times.reduce((a, b) => Math.max(a, b), -Infinity);
  const behind = isFirst || lowest <= (state.stampFloor ?? -Infinity);
  const lift = behind ? Math.max(lastStamp + 1 - lowest, 0) : 0;
  if (!lift) return [reports, { ...state, lastStamp: Math.max(lastStamp, highest, 0) }];
  const lifted = reports.map((report) => ({ ...report, reportedAt: report.reportedAt + lift }));
  return [lifted, { ...state, lastStamp: highest + lift, stampFloor: highest + lift }];
}
