import { isOffline } from '../../http/platform/offline.ts';
import { LONGEST_PAUSE } from '../../engine/stages/decide.ts';
import type { Settings } from '../api/settings.ts';
import type { QueueState } from '../queue/queue-state.ts';

/** After a throttle, concurrency grows by one for every this many deliveries. */
const DELIVERIES_PER_STEP = 10;
/** While the browser is offline, one request checks the connection after each gap. The gap doubles each time. */
const OFFLINE_GAP = { first: 3000, longest: 60_000 };

/** Tracks what stops a queue from sending: an operator's pause, the backend's throttle, or an offline browser. */
export class Holds {
  paused = false;
  #settings: Settings;
  #throttledUntil = -Infinity;
  #deliveriesSinceThrottle = Infinity;
  #resumeMark?: string;
  #offline?: { tryAt: number; gap: number };

  constructor(settings: Settings) {
    this.#settings = settings;
  }

  /** Whether a request may begin. Senders ask just before each request. */
  readonly maySend = (): boolean => !this.paused && this.offlineFor() === 0 && this.throttledFor() === 0;

  /** The time until a request may test whether the browser is really offline. */
  offlineFor(): number {
    if (!isOffline()) return 0;
    if (!this.#offline) this.noteNetwork();
    return Math.max(this.#offline!.tryAt - this.#settings.steadyNow(), 0);
  }

  /** To be called when a request has ended. Returns whether the browser is offline. */
  noteNetwork(): boolean {
    const gap = Math.min(2 * (this.#offline?.gap ?? 0) || OFFLINE_GAP.first, OFFLINE_GAP.longest);
    this.#offline = isOffline() ? { tryAt: this.#settings.steadyNow() + gap, gap } : undefined;
    return !!this.#offline;
  }

  /** Lets one request test the network now. */
  testNetwork(): void {
    if (isOffline()) this.#offline = { tryAt: -Infinity, gap: 0 };
  }

  throttledFor(): number {
    return Math.max(this.#throttledUntil - this.#settings.steadyNow(), 0);
  }

  throttle(ms: number): void {
    this.#throttledUntil = Math.max(this.#throttledUntil, this.#settings.steadyNow() + Math.min(ms, LONGEST_PAUSE));
    this.#deliveriesSinceThrottle = 0;
  }

  /** Applies the stored pause and throttle, and returns whether an operator has resumed the queue. */
  learn({ paused = false, resumedAt, resumes, throttledUntil = 0 }: QueueState): boolean {
    // Compare both fields, since an earlier release of this library sets only `resumedAt`.
    const mark = `${resumedAt} ${resumes}`;
    const resumed = (this.paused && !paused) || mark !== (this.#resumeMark ?? mark);
    this.paused = paused;
    this.#resumeMark = mark;
    if (resumed) this.#throttledUntil = -Infinity;
    const left = throttledUntil - this.#settings.clock.now();
    if (left > this.throttledFor() + 1) this.throttle(left);
    return resumed;
  }

  noteDelivery(): void {
    this.#deliveriesSinceThrottle++;
  }

  /** The allowed concurrency. It restarts at 1 after a throttle, so that the next throttle refuses few requests. */
  requestsAtOnce(concurrency: number): number {
    if (isOffline()) return 1;
    return Math.min(1 + Math.floor(this.#deliveriesSinceThrottle / DELIVERIES_PER_STEP), concurrency);
  }
}
