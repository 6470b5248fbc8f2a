import type { Backoff, BackoffRun } from '../backoff/types.ts';
import { after, steadyNow } from '../policy/clock.ts';
import type { CallResult, Failure, Listener, RetryContext } from '../policy/events.ts';
import type { Policy } from '../policy/policy.ts';
import type { TracedCall } from '../policy/telemetry.ts';
import { ruleFor } from './backoff-rule.ts';
import { isControlFlow } from './control-flow.ts';
import type { Guard, GuardedCall, WaitOptions } from './guards/guard.ts';
import type { FailureLog } from './observers/failure-log.ts';
import { notify } from './observers/listeners.ts';
import type { Counts } from './observers/stats.ts';
import { errorOf, hasValue, stopped, valueOf, type Outcome, type Stopped } from './outcome.ts';
import type { Task } from './task.ts';
import { Wait, type Work } from './wait.ts';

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
  #waits?: Pick<Wait<unknown>, 'isOver' | 'stop'>[];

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
    for (const wait of this.#waits ?? []) wait.stop(reason);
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

  reachDeadline(): void {
    this.#expires = -Infinity;
  }

  /** Ends the deadline's rule, for `recover`, which may be needed because of it. */
  liftDeadline(): void {
    this.#expires = Infinity;
  }

  /**
   * Awaits `run`, but rejects as soon as the timeout or deadline passes or the call is interrupted, even if `run`
   * ignores its signal.
   */
  waitFor<R>(run: (signal: AbortSignal) => R | Promise<R>, options?: WaitOptions<R>): Promise<R> {
    return new Promise((onValue, onError) => {
      this.begin({ controller: new AbortController(), run, onValue, onError, ...options });
    });
  }

  /** As `waitFor`, for work that wants to be called back. */
  begin<R>(work: Work<R>): void {
    const wait = new Wait(this, work);
    this.#waits = this.#waits ? [...this.#waits.filter(({ isOver }) => !isOver), wait] : [wait];
    wait.start();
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
