import type { Backoff, BackoffRun } from '../backoff/types.ts';
import { after, steadyNow } from '../policy/clock.ts';
import type { CallResult, Failure, Listener, RetryContext } from '../policy/events.ts';
import type { Policy } from '../policy/policy.ts';
import type { TracedCall } from '../policy/telemetry.ts';
import { ruleFor } from './backoff-rule.ts';
import { isControlFlow } from './control-flow.ts';
import { timeoutError } from './errors.ts';
import { throwIfAborted } from './follow-signal.ts';
import type { Guard, GuardedCall, WaitOptions } from './guards/guard.ts';
import type { FailureLog } from './observers/failure-log.ts';
import { notify } from './observers/listeners.ts';
import type { Counts } from './observers/stats.ts';
import { errorOf, hasValue, stopped, valueOf, type Outcome, type Stopped } from './outcome.ts';
import type { Task } from './task.ts';

/** The state that a call shares with others. */
export interface Shared {
  /** Empty for a function. */
  origin: string;
  guards: readonly Guard[];
  counts: Counts;
  log: FailureLog;
}

/** One call's progress, and the means to wait for something on its behalf. */
export class Call<T> implements GuardedCall {
  readonly task: Task<T>;
  readonly policy: Policy;
  readonly origin: string;
  readonly guards: readonly Guard[];
  readonly counts: Counts;
  readonly log: FailureLog;
  readonly signal?: AbortSignal;
  started: number;
  attempts = 0;
  last?: Outcome<T>;
  /** Set once the call is given up. */
  failure?: Failure;
  attributes?: Record<string, unknown>;
  /** The place in the backoff, and then in that of each rule of `backoffOn`. */
  schedules?: BackoffRun[];
  /** Set once the call has ended. */
  result?: CallResult;
  onEvent?: TracedCall['onEvent'];
  #expires: number;
  #pending: ((reason: unknown) => void)[] = [];

  constructor(task: Task<T>, policy: Policy, shared: Shared, signal?: AbortSignal) {
    this.task = task;
    this.policy = policy;
    this.origin = shared.origin;
    this.guards = shared.guards;
    this.counts = shared.counts;
    this.log = shared.log;
    this.signal = signal;
    this.started = this.now();
    this.#expires = this.started + (policy.deadline || Infinity);
  }

  now(): number {
    return steadyNow(this.policy.clock);
  }

  /** Time until the deadline. */
  remaining(): number {
    return this.policy.deadline ? this.#expires - this.now() : Infinity;
  }

  context(extra?: object): RetryContext {
    return {
      attempt: this.attempts,
      elapsed: this.now() - this.started,
      lastError: errorOf(this.last),
      attributes: (this.attributes ??= {}),
      label: this.policy.label,
      ...this.task.describe?.(valueOf(this.last)),
      ...extra,
    };
  }

  /** Tells the listeners, and returns whether one of them answered `false`. */
  emit(name: keyof Listener, extra?: object): boolean {
    const { listeners } = this.policy;
    return listeners.length > 0 && notify(listeners, name, () => this.context(extra));
  }

  /** The next wait after a failure, from the backoff or a rule of `backoffOn`. It is `undefined` once either is over. */
  nextBackoff(outcome: Outcome<T>): number | undefined {
    const { backoff, backoffOn, random } = this.policy;
    const status = this.statusOf(outcome);
    const cause = status ?? (hasValue(outcome) ? outcome.value : outcome.error);
    const runs = (this.schedules ??= []);
    const next = (index: number, schedule: Backoff): number | undefined =>
      (runs[index] ??= schedule.start(0, random)).next(cause);
    const usual = next(0, backoff);
    const rule = backoffOn ? ruleFor(backoffOn, status, errorOf(outcome)) : -1;
    return usual !== undefined && backoffOn && rule >= 0 ? next(rule + 1, backoffOn[rule]!.use) : usual;
  }

  statusOf(outcome: Outcome<T>): number | undefined {
    return hasValue(outcome) ? this.task.statusOf?.(outcome.value) : undefined;
  }

  /** Frees a value that the caller will not see. */
  discard(value?: T, kept?: T): void {
    if (value) this.task.discard?.(value, kept);
  }

  /** Aborts everything under way. */
  interrupt(reason?: unknown): void {
    for (const stop of this.#pending.splice(0)) stop(reason);
  }

  /** The outcome when a hook or a wait between attempts has thrown. */
  stoppedBy(error: unknown): Stopped {
    return stopped(error, this.remaining() > 0 ? 'not-retryable' : 'deadline');
  }

  /** Whether the caller, or the framework around it, ended the call, which is then no failure. */
  isCalledOff(outcome: Outcome<T>): boolean {
    if (outcome.kind === 'succeeded') return false;
    if (this.signal?.aborted) return true;
    return outcome.kind === 'stopped' && (isControlFlow(outcome.error) || !!this.task.passesThrough?.(outcome.error));
  }

  /** Counts time that was spent on the call before the engine got it. */
  shortenDeadline(ms: number): void {
    this.#expires -= ms;
  }

  /** Ends the deadline's rule, for `recover`, which may be needed because of it. */
  liftDeadline(): void {
    this.#expires = Infinity;
  }

  /**
   * Awaits `work`, but rejects as soon as the timeout or deadline passes or the call is interrupted, even if `work`
   * ignores its signal.
   */
  waitFor<R>(work: (signal: AbortSignal) => R | Promise<R>, options: WaitOptions<R> = {}): Promise<R> {
    const { timeout, extraTime, onLate, controller = new AbortController() } = options;
    return new Promise((resolve, reject) => {
      throwIfAborted(this.signal);
      let over = false;
      let cancelTimer: (() => void) | undefined;
      const end = (): void => {
        over = true;
        cancelTimer?.();
        const index = this.#pending.indexOf(stop);
        if (index >= 0) this.#pending.splice(index, 1);
      };
      const fail = (error: unknown): void => {
        end();
        reject(error);
      };
      const stop = (reason: unknown): void => {
        fail(reason);
        controller.abort(reason);
      };
      const passDeadline = (): void => {
        // A timer can fire a moment early, and the deadline must count as reached.
        this.#expires = -Infinity;
        stop(timeoutError(this.task, 'deadline', this.policy.deadline || 0));
      };
      const startTimer = (ms: number, onTimeout: () => void): void => {
        const remaining = this.remaining();
        if (over || Math.min(ms, remaining) === Infinity) return;
        cancelTimer = after(this.policy.clock, Math.min(ms, remaining), ms < remaining ? onTimeout : passDeadline);
      };
      const grant = (extra: number): void => {
        const timeOut = (): void => stop(timeoutError(this.task, 'timeout', (timeout || 0) + extra));
        cancelTimer?.();
        if (extra) startTimer(extra, timeOut);
        else if (!over) timeOut();
      };
      const askForMore = (): void => {
        const extra = extraTime?.() ?? 0;
        if (typeof extra === 'number') return grant(extra);
        startTimer(Infinity, passDeadline);
        void extra.then(grant);
      };
      if (this.remaining() <= 0) return passDeadline();
      startTimer(timeout || Infinity, askForMore);
      this.#pending.push(stop);
      try {
        Promise.resolve(work(controller.signal)).then((result) => {
          if (over) return onLate?.(result);
          end();
          resolve(result);
        }, fail);
      } catch (error) {
        fail(error);
      }
    });
  }

  /** Waits at least `ms`, and at least one turn of the event loop. */
  async sleep(ms: number): Promise<void> {
    const due = this.now() + ms;
    const timer = (length: number): Promise<void> =>
      this.waitFor(
        (signal) => new Promise((wake) => signal.addEventListener('abort', after(this.policy.clock, length, wake))),
      );
    await timer(ms);
    // Node's timers can be a millisecond early, and a server that asked for a wait may be counting.
    if (this.now() < due) await timer(1);
  }
}
