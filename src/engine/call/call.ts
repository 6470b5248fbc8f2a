import type { Backoff, BackoffRun } from '../../backoff/types.ts';
import { after, steadyNow } from '../../policy/clock.ts';
import type { FailureReason, RetryContext } from '../../policy/events.ts';
import type { Policy } from '../../policy/policy.ts';
import type { CallNotes } from '../../policy/telemetry.ts';
import type { Guard, GuardedCall, GuardSource, Refusal, WaitOptions } from '../guards/guard.ts';
import type { Endpoint, Origins } from '../guards/origins.ts';
import type { Permits } from '../guards/permits.ts';
import type { Observer } from '../observers/observer.ts';
import { causeOf, errorOf, isSkipped, stopped, valueOf } from './outcome.ts';
import type { Ending, Failed, Outcome, Repeat, Stopped } from './outcome.ts';
import type { ReporterSignal } from './reporter-signal.ts';
import type { Task } from './task.ts';
import { waitFor, type Wait } from './wait.ts';

type Eventually<Value> = Value | Promise<Value>;

/** The stages of a call, outermost first. A feature can wrap each. Those on the hot path may be synchronous. */
export interface Stages<T, C = Call<T>> {
  /** Runs the whole call, and settles with what the caller gets. */
  call(call: C): Promise<T>;
  /** One attempt, and the wait after it. Resolves with `undefined` if another attempt is to follow. */
  cycle(call: C): Promise<Ending<T> | undefined>;
  /** `admit`, and then `run`. */
  attempt(call: C): Eventually<Outcome<T> | Repeat>;
  /** Collects an attempt's permits, or says why the task may not run. */
  admit(call: C, permits: Permits): Eventually<Refusal | Repeat | undefined>;
  /** The origin of the next request, for a feature that may send it elsewhere than `task.origin`. */
  nextOrigin?(call: C): string | undefined;
  /** Runs the task once, and ends its permits. */
  run(call: C, permits: Permits): Promise<Outcome<T>>;
  /** May change a run's outcome, after the guards have seen it. It never rejects. */
  review(call: C, outcome: Outcome<T>): Eventually<Outcome<T>>;
  /** How long to wait before the next attempt, or why there is none. */
  plan(call: C, failure: Failed<T>): Promise<number | FailureReason>;
  /** The next wait of the call's backoff, or `undefined` once the schedule is over. */
  backoff(call: C, failure: Failed<T>): Promise<number | undefined>;
  /** Waits between attempts. An error from it ends the call. */
  wait(call: C, ms: number): Promise<unknown>;
  /** What the caller gets after the final failure. */
  giveUp(call: C, outcome: Outcome<T>): Eventually<T>;
  /** Whether a framework threw this error for control flow, so that it does not count as a failure. */
  isControlFlow(error: unknown): boolean;
}

/** What a call gets from its client or retrier. */
export interface Shared<T> {
  readonly stages: Stages<T>;
  /** The features that are on for the call, in their order. */
  readonly features: readonly GuardSource[];
  readonly origins?: Origins;
  /** Added to the time of the call's clock. */
  readonly timeShift?: number;
  readonly observer?: Observer;
  readonly endpoint?: Endpoint;
}

/** The state that one call passes to the next in a stateful retry. */
export type Progress<T> = Pick<Call<T>, 'started' | 'attempts' | 'last' | 'attributes' | 'schedules'>;

/** One call's state, with methods for waits that respect its deadline and signal. Read-only outside this module. */
export type Call<T, K extends Task<T> = Task<T>> = Readonly<ChangingCall<T, K>>;

class ChangingCall<T, K extends Task<T>> implements GuardedCall {
  declare task: K;
  declare policy: Policy;
  declare stages: Stages<T>;
  declare shared: Shared<T>;
  declare observer?: Observer;
  declare signal?: ReporterSignal;
  declare started: number;
  /** The guards of the origin that the latest attempt was for. */
  guards: readonly Guard[] = [];
  /** Attempts in which the task ran. `skipped` counts those that the breaker failed without running it. */
  attempts = 0;
  skipped = 0;
  /** The outcome of the last attempt in which the task ran, or else of the last skipped one. */
  declare last?: Outcome<T>;
  /** The last failure, not yet discarded, since the caller gets it if the task does not run again. */
  declare held?: Outcome<T>;
  attributes: Record<string, unknown> = {};
  /** The call's position in each backoff schedule that it has used. */
  declare schedules?: BackoffRun[];
  notes: CallNotes = {};
  /** The state of each feature: see `callState`. */
  state: Record<symbol, unknown> = {};
  /** Set if the result is no longer wanted, as after `ky.stop`. The call then ends without counting as failed. */
  declare isUnwanted?: boolean;
  /** When the deadline passes. */
  #expires: number;
  #waits: Wait[] = [];
  #zeroWaits = 0;

  constructor(task: K, policy: Policy, shared: Shared<T>, signal?: ReporterSignal) {
    const timeLeft = signal?.reporter?.timeLeft?.() ?? Infinity;
    this.task = task;
    this.policy = timeLeft < (policy.deadline || Infinity) ? { ...policy, deadline: timeLeft } : policy;
    this.stages = shared.stages;
    this.shared = shared;
    this.observer = shared.observer;
    this.signal = signal;
    this.started = this.now();
    this.#expires = this.started + (this.policy.deadline || Infinity);
  }

  /** Counts an attempt that is about to run, and discards the held outcome of the one before. */
  countAttempt(): void {
    this.discard(valueOf(this.takeHeld()));
    this.attempts++;
  }

  noteOutcome(outcome: Outcome<T>): void {
    // Some servers always ask for a wait of zero. Only the first is obeyed, and then the backoff applies.
    if ('retryAfter' in outcome && outcome.retryAfter === 0 && this.#zeroWaits++) outcome.retryAfter = undefined;
    if (isSkipped(outcome)) this.skipped++;
    if (!isSkipped(outcome) || !this.attempts) this.last = outcome;
  }

  hold(outcome: Outcome<T>): void {
    this.held = outcome;
  }

  takeHeld(): Outcome<T> | undefined {
    const { held } = this;
    this.held = undefined;
    return held;
  }

  /** The next wait of `backoff`. `place` indexes `schedules`: 0 is the policy's backoff, the rest `backoffOn`'s. */
  nextWait(backoff: Backoff, place = 0): number | undefined {
    return ((this.schedules ??= [])[place] ??= backoff.start(0, this.policy.random)).next(causeOf(this.last!));
  }

  /** Sets the time until the deadline. */
  setRemaining(ms: number): void {
    this.#expires = this.now() + ms;
  }

  now(): number {
    return steadyNow(this.policy.clock) + (this.shared.timeShift ?? 0);
  }

  /** Time until the deadline. */
  remaining(): number {
    return this.policy.deadline ? this.#expires - this.now() : Infinity;
  }

  context(extra?: object): RetryContext {
    return {
      attempt: this.attempts,
      maxAttempts: this.policy.maxAttempts,
      elapsed: this.now() - this.started,
      lastError: errorOf(this.last),
      attributes: this.attributes,
      label: this.policy.label,
      ...this.task.describe?.(valueOf(this.last)),
      ...extra,
    };
  }

  /** Frees a value that the caller will not see. */
  discard(value?: T, kept?: T): void {
    if (value) this.task.discard?.(value, kept);
  }

  /** Aborts every wait and request that the call has under way. */
  interrupt(reason?: unknown): void {
    for (const wait of this.#waits) wait.stop(reason);
  }

  /** The outcome when a hook or a wait between attempts has thrown. */
  stoppedBy(error: unknown): Stopped {
    return stopped(error, this.remaining() > 0 ? 'not-retryable' : 'deadline');
  }

  /** Whether the caller or a framework cancelled the call, which then does not count as a failure. */
  isCalledOff(outcome: Outcome<T>): boolean {
    if (outcome.kind === 'succeeded') return false;
    if (this.signal?.aborted || this.isUnwanted) return true;
    return outcome.kind === 'stopped' && this.stages.isControlFlow(outcome.error);
  }

  /**
   * Awaits `run`, but rejects as soon as the timeout or deadline passes or the call is interrupted, even if `run`
   * ignores its signal.
   */
  waitFor<R>(run: (signal: AbortSignal) => R | Promise<R>, options?: WaitOptions<R>): Promise<R> {
    if (this.#waits.length) this.#waits = this.#waits.filter(({ isOver }) => !isOver);
    return waitFor(this, this.#waits, run, options);
  }

  /** Waits at least `ms` and at least one tick of the event loop, unless `cutShort` resolves first. */
  sleep(ms: number, cutShort?: Promise<unknown>): Promise<unknown> {
    const { clock } = this.policy;
    const due = this.now() + ms;
    let cancelTimer: (() => void) | undefined;
    const startTimer = (wake: (value?: unknown) => void): void => {
      // Node's timers can be a millisecond early, and a server that asked for a wait may be counting.
      cancelTimer = after(clock, ms, () => (this.now() < due ? (cancelTimer = after(clock, 1, wake)) : wake()));
      void cutShort?.then(wake);
    };
    return this.waitFor(() => new Promise(startTimer)).finally(() => cancelTimer?.());
  }
}

export const Call: new <T, K extends Task<T>>(
  task: K & Task<T>,
  policy: Policy,
  shared: Shared<T>,
  signal?: AbortSignal,
) => Call<T, K> = ChangingCall;

/** Sets the members of a call that features are allowed to change. */
export function changeCall<T>(
  call: Call<T>,
  changes?: Partial<Progress<T> & Pick<Call<T>, 'guards' | 'isUnwanted'>>,
): void {
  Object.assign(call, changes);
}

/** Sets the timeout of later attempts. Other options are fixed, as the call's features were chosen from them. */
export function changeTimeout<T>(call: Call<T>, timeout: number | false): void {
  Object.assign(call, { policy: { ...call.policy, timeout } });
}
