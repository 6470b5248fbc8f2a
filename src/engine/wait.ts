import { afterLimit } from '../policy/clock.ts';
import type { Policy } from '../policy/policy.ts';
import { timeoutError } from './errors.ts';
import { reasonOf } from './follow-signal.ts';
import type { WaitOptions } from './guards/guard.ts';
import type { TaskName } from './task-name.ts';

/** What a wait needs of its call. */
interface Waiter {
  readonly policy: Policy;
  readonly task: TaskName;
  readonly signal?: AbortSignal;
  remaining(): number;
  setRemaining(ms: number): void;
}

/** Something to wait for. Exactly one of `onValue` and `onError` is called. */
export interface Work<R> extends WaitOptions<R> {
  readonly controller: AbortController;
  run(signal: AbortSignal): R | Promise<R>;
  /** Asked when the timeout has passed, for more time. */
  extraTime?(): Promise<number> | undefined;
  onValue(value: R): void;
  onError(error: unknown): void;
}

/** One wait for work on a call's behalf, which the timeout, the deadline or an interruption can end first. */
export class Wait<R> {
  isOver = false;
  #call: Waiter;
  #work: Work<R>;
  #cancelTimer?: () => void;

  constructor(call: Waiter, work: Work<R>) {
    this.#call = call;
    this.#work = work;
  }

  start(): void {
    const { signal } = this.#call;
    const work = this.#work;
    if (signal?.aborted) return this.#fail(reasonOf(signal));
    if (this.#call.remaining() <= 0) return this.#passDeadline();
    this.#startTimer(work.timeout || Infinity, () => this.#askForMore());
    try {
      Promise.resolve(work.run(work.controller.signal)).then(
        (value) => this.#succeed(value),
        (error) => this.#fail(error),
      );
    } catch (error) {
      this.#fail(error);
    }
  }

  /** Gives the wait up, and aborts the work. */
  stop(reason: unknown): void {
    if (this.isOver) return;
    this.#end();
    this.#work.controller.abort(reason);
    this.#work.onError(reason);
  }

  #end(): void {
    this.isOver = true;
    this.#cancelTimer?.();
  }

  #succeed(value: R): void {
    if (this.isOver) return this.#work.onLate?.(value);
    this.#end();
    this.#work.onValue(value);
  }

  #fail(error: unknown): void {
    if (this.isOver) return;
    this.#end();
    this.#work.onError(error);
  }

  #startTimer(ms: number, onTimeout?: () => void): void {
    const remaining = this.#call.remaining();
    const length = Math.min(ms, remaining);
    if (this.isOver || length === Infinity) return;
    this.#cancelTimer = afterLimit(
      this.#call.policy.clock,
      length,
      ms < remaining ? onTimeout! : () => this.#passDeadline(),
    );
  }

  #passDeadline(): void {
    const call = this.#call;
    // A timer can fire a moment early, and the deadline must then count as reached.
    call.setRemaining(-Infinity);
    this.stop(timeoutError(call.task, 'deadline', call.policy.deadline || 0));
  }

  async #askForMore(): Promise<void> {
    // Finding the extra time may take a while, and the deadline holds meanwhile.
    this.#startTimer(Infinity);
    const extra = (await this.#work.extraTime?.()) ?? 0;
    const timeOut = (): void => this.stop(timeoutError(this.#call.task, 'timeout', (this.#work.timeout || 0) + extra));
    this.#cancelTimer?.();
    if (extra) this.#startTimer(extra, timeOut);
    else timeOut();
  }
}
