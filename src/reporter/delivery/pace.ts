import { follow } from '../../engine/call/follow-signal.ts';
import { RateWindow } from '../../engine/collections/rate-window.ts';
import { after } from '../../policy/clock.ts';
import type { Settings } from '../api/settings.ts';

/** Keeps a reporter's requests to its `rate`. */
export class Pace {
  #settings: Settings;
  #window = new RateWindow();

  constructor(settings: Settings) {
    this.#settings = settings;
  }

  /** The time until `count` requests may be made. */
  timeUntilRoom(count = 1): number {
    const { rate, steadyNow } = this.#settings;
    return rate ? Math.max(this.#window.timeUntilRoom(steadyNow(), rate.limit - count + 1, rate.per), 0) : 0;
  }

  /** How many of `wanted` requests may be made now. */
  roomFor(wanted: number): number {
    let count = wanted;
    while (count > 0 && this.timeUntilRoom(count) > 0) count--;
    return count;
  }

  /** Waits for a slot of the `rate`, and takes it unless the request is no longer wanted by then. */
  async takeSlot(signal: AbortSignal, isWanted: () => boolean): Promise<void> {
    const { rate, clock, steadyNow } = this.#settings;
    if (!rate) return;
    while (this.timeUntilRoom() > 0 && !signal.aborted && isWanted()) {
      await new Promise<void>((resolve) => {
        const wake = (): void => {
          cancel();
          unfollow();
          resolve();
        };
        const cancel = after(clock, this.timeUntilRoom(), wake);
        const unfollow = follow(signal, wake);
      });
    }
    if (isWanted()) this.#window.add(steadyNow(), rate.per);
  }
}
