import { logLine } from '../../engine/observers/failure-log.ts';
import { describeError } from '../../engine/observers/redact.ts';
import { after } from '../../policy/clock.ts';
import type { Settings } from '../settings.ts';
import { nextTurn } from '../waiting.ts';

/** The most turns of the event loop that a round waits for a burst to end. */
const BURST_TURNS = 3;

interface Waiter {
  done(): boolean;
  resolve(): void;
  reject(error: unknown): void;
}

/** Runs rounds of work on the store, one at a time: when woken, when a round asks for it, and now and then. */
export class RoundRunner {
  #settings: Settings;
  #round: () => Promise<number>;
  #running?: Promise<void>;
  #woken = false;
  #bursting = false;
  #stopped = false;
  #failing = false;
  #cancelTimer?: () => void;
  #waiters = new Set<Waiter>();

  /** `round` resolves with the time until the next one is needed. */
  constructor(settings: Settings, round: () => Promise<number>) {
    this.#settings = settings;
    this.#round = round;
  }

  readonly wake = (): void => {
    this.#woken = true;
    if (!this.#stopped) this.#running ??= this.#run();
  };

  /** For results that come in bursts: the round waits for a turn that brings none, so that they share its commit. */
  wakeAfterLull(): void {
    this.#bursting = true;
    this.wake();
  }

  /** Resolves after the first round from now on that leaves `done` true. Rejects if a round fails. */
  until(done: () => boolean): Promise<void> {
    if (this.#stopped) return Promise.resolve();
    return new Promise((resolve, reject) => {
      this.#waiters.add({ done, resolve, reject });
      this.wake();
    });
  }

  async #run(): Promise<void> {
    const { clock, lease } = this.#settings;
    this.#cancelTimer?.();
    let wait = 0;
    while ((this.#woken || wait <= 0) && !this.#stopped) {
      let turns = 0;
      do {
        this.#bursting = false;
        await nextTurn();
      } while (this.#bursting && ++turns < BURST_TURNS);
      this.#woken = false;
      wait = await this.#runOnce();
    }
    this.#running = undefined;
    // The regular round renews leases, and finds what another process has left or redriven.
    if (!this.#stopped) this.#cancelTimer = after(clock, Math.min(wait, lease / 3, 5000), this.wake, true);
  }

  async #runOnce(): Promise<number> {
    const waiters = [...this.#waiters];
    try {
      const wait = await this.#round();
      this.#failing = false;
      for (const waiter of waiters) if (waiter.done() && this.#waiters.delete(waiter)) waiter.resolve();
      return wait;
    } catch (error) {
      if (!this.#failing) logLine(this.#settings.logger, `the outbox cannot be used for now: ${describeError(error)}`);
      this.#failing = true;
      for (const waiter of waiters) if (this.#waiters.delete(waiter)) waiter.reject(error);
      return 1000;
    }
  }

  async stop(): Promise<void> {
    this.#stopped = true;
    this.#cancelTimer?.();
    await this.#running;
    for (const waiter of this.#waiters) waiter.resolve();
  }
}
