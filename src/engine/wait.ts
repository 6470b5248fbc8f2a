import { after } from '../policy/clock.ts';
import type { Policy } from '../policy/policy.ts';
import { timeoutError } from './errors.ts';
import type { WaitOptions } from './guards/guard.ts';

/** What a wait needs of its call. */
interface Waiter {
  readonly policy: Policy;
  readonly task: { readonly method?: string; readonly url?: string };
  remaining(): number;
  /** A timer can fire a moment early, and the deadline must then count as reached. */
  reachDeadline(): void;
}

/** One wait for work on a call's behalf, which the timeout, the deadline or an interruption can end first. */
export class Wait<R> {
  readonly result: Promise<R>;
  isOver = false;
  #call: Waiter;
  #options: WaitOptions<R>;
  #controller: AbortController;
  #resolve!: (result: R) => void;
  #reject!: (error: unknown) => void;
  #cancelTimer?: () => void;

  constructor(call: Waiter, options: WaitOptions<R>) {
    this.#call = call;
    this.#options = options;
    this.#controller = options.controller ?? new AbortController();
    this.result = new Promise((resolve, reject) => {
      this.#resolve = resolve;
      this.#reject = reject;
    });
  }

  start(work: (signal: AbortSignal) => R | Promise<R>): void {
    if (this.#call.remaining() <= 0) return this.#passDeadline();
    this.#startTimer(this.#options.timeout || Infinity, () => this.#askForMore());
    try {
      Promise.resolve(work(this.#controller.signal)).then(
        (result) => this.#succeed(result),
        (error) => this.#fail(error),
      );
    } catch (error) {
      this.#fail(error);
    }
  }

  /** Gives the wait up, and aborts the work. */
  stop(reason: unknown): void {
    if (this.isOver) return;
    this.#fail(reason);
    this.#controller.abort(reason);
  }

  #end(): void {
    this.isOver = true;
    this.#cancelTimer?.();
  }

  #succeed(result: R): void {
    if (this.isOver) return this.#options.onLate?.(result);
    this.#end();
    this.#resolve(result);
  }

  #fail(error: unknown): void {
    this.#end();
    this.#reject(error);
  }

  #startTimer(ms: number, onTimeout?: () => void): void {
    const remaining = this.#call.remaining();
    const length = Math.min(ms, remaining);
    if (this.isOver || length === Infinity) return;
    this.#cancelTimer = after(
      this.#call.policy.clock,
      length,
      ms < remaining ? onTimeout! : () => this.#passDeadline(),
    );
  }

  #passDeadline(): void {
    const call = this.#call;
    call.reachDeadline();
    this.stop(timeoutError(call.task, 'deadline', call.policy.deadline || 0));
  }

  #askForMore(): void {
    const extra = this.#options.extraTime?.() ?? 0;
    if (typeof extra === 'number') return this.#grant(extra);
    this.#startTimer(Infinity);
    void extra.then((ms) => this.#grant(ms));
  }

  #grant(extra: number): void {
    const timeOut = (): void =>
      this.stop(timeoutError(this.#call.task, 'timeout', (this.#options.timeout || 0) + extra));
    this.#cancelTimer?.();
    if (extra) this.#startTimer(extra, timeOut);
    else timeOut();
  }
}
