import { logLine } from '../../engine/observers/log-line.ts';
import { describeError } from '../../engine/observers/redact.ts';
import { after } from '../../policy/clock.ts';
import type { Settings } from '../api/settings.ts';
import { OutboxError } from '../queue/outbox-error.ts';
import { detached, nextTick } from '../support/waiting.ts';

const ROUNDS_PER_YIELD = 1000;
const POLL_EVERY = 5000;
const RETRY_AFTER_ERROR = 1000;

/** The runner that has logged a store failure. A reporter's two runners, for reports and alerts, log it only once. */
const toldBy = new WeakMap<Settings, RoundRunner>();

interface Waiter {
  done(): boolean;
  resolve(): void;
  reject(error: unknown): void;
}

/** Runs rounds of work on the store, one at a time: when woken, when the last round's wait ends, and periodically. */
export class RoundRunner {
  #settings: Settings;
  #round: () => Promise<number>;
  #isIdle: () => boolean;
  #running?: Promise<void>;
  #woken = false;
  #stopped = false;
  #cancelTimer?: () => void;
  #waiters = new Set<Waiter>();
  #roundsSinceYield = 0;

  /** `round` resolves with the time until the next round. `isIdle` says whether the last round found no work. */
  constructor(settings: Settings, round: () => Promise<number>, isIdle: () => boolean) {
    this.#isIdle = isIdle;
    this.#settings = settings;
    this.#round = round;
  }

  readonly wake = (): void => {
    this.#woken = true;
    if (!this.#stopped) this.#running ??= detached(() => this.#run());
  };

  /** Resolves after the first round from now on that leaves `done` true. Rejects if a round fails. */
  until(done: () => boolean): Promise<void> {
    if (this.#stopped) return Promise.resolve();
    return new Promise((resolve, reject) => {
      this.#waiters.add({ done, resolve, reject });
      this.wake();
    });
  }

  /** With an in-memory store and backend, rounds run on microtasks alone and would starve the event loop. */
  #yieldNowAndThen(): Promise<void> | undefined {
    this.#roundsSinceYield++;
    if (this.#roundsSinceYield < ROUNDS_PER_YIELD) return undefined;
    this.#roundsSinceYield = 0;
    return nextTick();
  }

  async #run(): Promise<void> {
    const { clock, lease, isWatched, pollEvery = POLL_EVERY } = this.#settings;
    this.#cancelTimer?.();
    let wait = 0;
    while ((this.#woken || wait <= 0) && !this.#stopped) {
      await this.#yieldNowAndThen();
      this.#woken = false;
      wait = await this.#runOnce();
    }
    this.#running = undefined;
    if (this.#stopped || (isWatched && wait === Infinity && !this.#waiters.size && this.#isIdle())) return;
    // A periodic round renews leases, and finds reports that another process has left or redriven.
    this.#cancelTimer = after(clock, Math.min(wait, lease / 3, pollEvery), this.wake, !this.#waiters.size);
  }

  async #runOnce(): Promise<number> {
    const waiters = [...this.#waiters];
    try {
      const wait = await this.#round();
      if (toldBy.get(this.#settings) === this) toldBy.delete(this.#settings);
      for (const waiter of waiters) if (waiter.done() && this.#waiters.delete(waiter)) waiter.resolve();
      return wait;
    } catch (error) {
      const isClosed = error instanceof OutboxError && error.code === 'closed';
      if (!toldBy.has(this.#settings) && !isClosed) {
        toldBy.set(this.#settings, this);
        logLine(this.#settings.logger, `the outbox cannot be used for now: ${describeError(error)}`);
      }
      for (const waiter of waiters) if (this.#waiters.delete(waiter)) waiter.reject(error);
      return RETRY_AFTER_ERROR;
    }
  }

  async stop(): Promise<void> {
    this.#stopped = true;
    this.#cancelTimer?.();
    await this.#running;
    for (const waiter of this.#waiters) waiter.resolve();
  }
}
