/** The times of recent requests, for a sliding-window rate limit. */
export class RateWindow {
  #times: number[] = [];
  #longestPer = 0;

  add(now: number, per: number): void {
    this.#longestPer = Math.max(this.#longestPer, per);
    this.#times.push(now);
    while (now - this.#times[0]! >= this.#longestPer) this.#times.shift();
  }

  /** The time until fewer than `limit` requests are within the last `per`. */
  timeUntilRoom(now: number, limit: number, per: number): number {
    if (limit < 1) return Infinity;
    return (this.#times.at(-limit) ?? -Infinity) + per - now;
  }
}
