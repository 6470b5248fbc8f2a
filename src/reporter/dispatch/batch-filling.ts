import type { Settings } from '../api/settings.ts';

/** Decides how long new reports wait for others to fill their batch. */
export class BatchFilling {
  #batch: Settings['batch'];
  /** New reports that no batch has taken yet. */
  #waiting = 0;
  #waitUntil = 0;

  constructor(batch: Settings['batch']) {
    this.#batch = batch;
  }

  add(count: number, now: number): void {
    if (this.#batch && this.#waiting === 0) this.#waitUntil = now + this.#batch.wait;
    this.#waiting += count;
  }

  /** How much longer a batch that is not full should wait. */
  timeLeft(now: number): number {
    const partlyFull = this.#batch && this.#waiting > 0 && this.#waiting < this.#batch.size;
    return partlyFull ? Math.max(this.#waitUntil - now, 0) : 0;
  }

  /** A claim took `count` reports. If it left none that were ready, another process may have taken the rest. */
  take(count: number, tookAll: boolean, now: number): void {
    const noneLeft = tookAll && now >= this.#waitUntil;
    this.#waiting = noneLeft ? 0 : Math.max(this.#waiting - count, 0);
  }

  stopWaiting(): void {
    this.#waitUntil = 0;
  }
}
