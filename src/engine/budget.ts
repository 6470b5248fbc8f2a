import type { BudgetPolicy } from '../policy/policy.ts';

const SECONDS = 10;

/** Counts the calls and retries of the last ten seconds, a second at a time. */
export class Budget {
  #seconds: { second: number; calls: number; retries: number }[] = [];

  #current(now: number) {
    const second = Math.floor(now / 1000);
    if (this.#seconds[0]?.second !== second) {
      this.#seconds = [
        { second, calls: 0, retries: 0 },
        ...this.#seconds.filter((old) => old.second > second - SECONDS),
      ];
    }
    return this.#seconds[0]!;
  }

  earn(now: number): void {
    this.#current(now).calls++;
  }

  /** Takes one retry, if there is one left. */
  spend(now: number, { ratio, perSecond }: BudgetPolicy): boolean {
    const current = this.#current(now);
    const left = this.#seconds.reduce((sum, { calls, retries }) => sum + calls * ratio - retries, perSecond * SECONDS);
    if (left >= 1) current.retries++;
    return left >= 1;
  }
}
