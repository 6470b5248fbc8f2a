import { isOffline } from '../../http/platform/offline.ts';
import { LONGEST_PAUSE } from '../../engine/decide.ts';
import type { Settings } from '../api/settings.ts';
import type { QueueState } from '../queue/queue-state.ts';

/** After a throttle, each this many deliveries allow one more request at once. */
const DELIVERIES_PER_STEP = 10;

/** All that keeps a queue from sending: an operator's pause, the backend's throttle, and a browser that is offline. */
export class Holds {
  paused = false;
  #settings: Settings;
  #throttledUntil = -Infinity;
  #deliveriesSinceThrottle = Infinity;
  #resumedAt?: number;

  constructor(settings: Settings) {
    this.#settings = settings;
  }

  /** It is asked just before each request. */
  readonly maySend = (): boolean => !this.paused && !isOffline() && this.throttledFor() === 0;

  throttledFor(): number {
    return Math.max(this.#throttledUntil - this.#settings.steadyNow(), 0);
  }

  throttle(ms: number): void {
    this.#throttledUntil = Math.max(this.#throttledUntil, this.#settings.steadyNow() + Math.min(ms, LONGEST_PAUSE));
    this.#deliveriesSinceThrottle = 0;
  }

  /** Takes in what all processes have stored, and returns whether an operator has resumed the queue. */
  learn({ paused = false, resumedAt = 0, throttledUntil = 0 }: QueueState): boolean {
    const resumed = (this.paused && !paused) || resumedAt !== (this.#resumedAt ?? resumedAt);
    this.paused = paused;
    this.#resumedAt = resumedAt;
    if (resumed) this.#throttledUntil = -Infinity;
    const left = throttledUntil - this.#settings.clock.now();
    if (left > this.throttledFor() + 1) this.throttle(left);
    return resumed;
  }

  noteDelivery(): void {
    this.#deliveriesSinceThrottle++;
  }

  /** Requests begin one at a time after a throttle, so that few are refused when the next one comes. */
  requestsAtOnce(concurrency: number): number {
    return Math.min(1 + Math.floor(this.#deliveriesSinceThrottle / DELIVERIES_PER_STEP), concurrency);
  }
}
