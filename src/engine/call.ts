import type { BackoffRun } from '../backoff/types.ts';
import { after, steadyNow } from '../policy/clock.ts';
import type { CallResult, Failure, RetryContext } from '../policy/events.ts';
import type { Policy } from '../policy/policy.ts';
import type { TracedCall } from '../policy/telemetry.ts';
import type { Guard, GuardedCall, Refusal, WaitOptions } from './guards/guard.ts';
import type { Permits } from './guards/permits.ts';
import type { Observer } from './observers/observer.ts';
import { errorOf, stopped, valueOf, type Failed, type Outcome, type Stopped } from './outcome.ts';
import type { Task } from './task.ts';
import { Wait, type Work } from './wait.ts';

/** The steps that features add to a call. The engine imports none of them, so a bundle has only those in use. */
export interface Steps<T> {
  /** Takes the place of an attempt, which it can make through `attempt`. It gives nothing to leave it as it is. */
  aroundAttempt?(
    call: Call<T>,
    attempt: (call: Call<T>) => Outcome<T> | Promise<Outcome<T>>,
  ): Promise<Outcome<T>> | undefined;
  /** Collects an attempt's permits, and runs a hook of the user's on the way. It gives nothing if there is no hook. */
  prepare?(call: Call<T>, permits: Permits): Promise<Refusal | undefined> | undefined;
  /** Runs an attempt that may have twins. */
  hedge?(call: Call<T>, permits: Permits): Promise<Outcome<T>>;
  /** A second look at an outcome, once the guards have had theirs. It gives nothing if that stands, and never rejects. */
  review?(call: Call<T>, outcome: Outcome<T>): Promise<Outcome<T>> | undefined;
  /** Gives the wait before a retry, in place of the backoff's. */
  adjustWait?(call: Call<T>, planned: number, outcome: Failed<T>): number | undefined;
  /** Awaited after that wait. What it throws ends the call. */
  beforeRetry?(call: Call<T>): Promise<void>;
  /** Whether a framework threw this to steer its own work, so that it is no failure. */
  isControlFlow?(error: unknown): boolean;
  /** What `recover` makes of the final failure, or nothing if that stands. */
  recover?(call: Call<T>, outcome: Outcome<T>): Promise<{ value: T } | undefined>;
}

/** What a call shares with others. */
export interface Shared<T> {
  /** Empty for a function. */
  origin: string;
  guards: readonly Guard[];
  observer?: Observer;
  steps: Steps<T>;
}

/** One call's progress, and the means to wait for something on its behalf. */
export class Call<T> implements GuardedCall {
  declare readonly task: Task<T>;
  declare policy: Policy;
  declare readonly observer?: Observer;
  declare readonly origin: string;
  declare readonly guards: readonly Guard[];
  declare readonly steps: Steps<T>;
  declare readonly signal?: AbortSignal;
  declare started: number;
  /** When the deadline passes. */
  declare expires: number;
  /** Attempts in which the task ran, and those that the breaker failed without running it. */
  attempts = 0;
  skipped = 0;
  /** The outcome of the last attempt in which the task ran, or else of the last skipped one. */
  declare last?: Outcome<T>;
  /** A failure whose value is not freed yet, since the caller gets it if the task does not run again. */
  declare held?: Outcome<T>;
  /** Set once the call is given up. */
  declare failure?: Failure;
  declare attributes?: Record<string, unknown>;
  /** The place in the backoff, and then in that of each rule of `backoffOn`. */
  declare schedules?: BackoffRun[];
  /** Set when the call is no longer wanted, so that its end is no failure. */
  declare calledOff?: boolean;
  /** How the call has ended, for observers. */
  declare result?: CallResult;
  declare onEvent?: TracedCall['onEvent'];
  #waits?: Pick<Wait<unknown>, 'isOver' | 'stop'>[];

  constructor(task: Task<T>, policy: Policy, shared: Shared<T>, signal?: AbortSignal) {
    this.task = task;
    this.policy = policy;
    this.observer = shared.observer;
    this.origin = shared.origin;
    this.guards = shared.guards;
    this.steps = shared.steps;
    this.signal = signal;
    this.started = this.now();
    this.expires = this.started + (policy.deadline || Infinity);
  }

  now(): number {
    return steadyNow(this.policy.clock);
  }

  /** Time until the deadline. */
  remaining(): number {
    return this.policy.deadline ? this.expires - this.now() : Infinity;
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

  /** Frees a value that the caller will not see. */
  discard(value?: T, kept?: T): void {
    if (value) this.task.discard?.(value, kept);
  }

  releaseHeld(): void {
    if (!this.held) return;
    this.discard(valueOf(this.held));
    this.held = undefined;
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
    if (this.signal?.aborted || this.calledOff) return true;
    return outcome.kind === 'stopped' && !!this.steps.isControlFlow?.(outcome.error);
  }

  /**
   * Awaits `run`, but rejects as soon as the timeout or deadline passes or the call is interrupted, even if `run`
   * ignores its signal.
   */
  waitFor<R>(run: (signal: AbortSignal) => R | Promise<R>, options?: WaitOptions<R>): Promise<R> {
    return new Promise<R>((onValue, onError) => {
      this.begin({ controller: new AbortController(), run, onValue, onError, ...options });
    });
  }

  /** As `waitFor`, for work that wants to be called back. */
  begin<R>(work: Work<R>): void {
    const wait = new Wait(this, work);
    this.#waits = this.#waits ? [...this.#waits.filter(({ isOver }) => !isOver), wait] : [wait];
    wait.start();
  }

  /** Waits at least `ms` and at least one turn of the event loop, unless `cutShort` resolves first. */
  sleep(ms: number, cutShort?: Promise<unknown>): Promise<unknown> {
    const { clock } = this.policy;
    const due = this.now() + ms;
    let cancelTimer: (() => void) | undefined;
    const wait = (wake: (value?: unknown) => void): void => {
      // Node's timers can be a millisecond early, and a server that asked for a wait may be counting.
      cancelTimer = after(clock, ms, () => (this.now() < due ? (cancelTimer = after(clock, 1, wake)) : wake()));
      void cutShort?.then(wake);
    };
    return this.waitFor(() => new Promise(wait)).finally(() => cancelTimer?.());
  }
}
