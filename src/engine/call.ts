import type { Backoff, BackoffRun } from '../backoff/types.ts';
import { after, steadyNow } from '../policy/clock.ts';
import type { FailureReason, RetryContext } from '../policy/events.ts';
import type { Policy } from '../policy/policy.ts';
import type { CallNotes } from '../policy/telemetry.ts';
import type { Guard, GuardedCall, Refusal, WaitOptions } from './guards/guard.ts';
import type { Endpoint } from './guards/origins.ts';
import type { Permits } from './guards/permits.ts';
import type { Observer } from './observers/observer.ts';
import { causeOf, errorOf, isSkipped, stopped, valueOf } from './outcome.ts';
import type { Ending, Failed, Outcome, Stopped } from './outcome.ts';
import type { Task } from './task.ts';
import { waitFor, type Wait } from './wait.ts';

/** The stages of a call, the widest first. A feature can wrap each. Those on every call's way need not be asynchronous. */
export interface Stages<T> {
  /** From the start to what the caller gets. */
  call(call: Call<T>): Promise<T>;
  /** One attempt, and the wait after it. It gives nothing if another attempt is to follow. */
  cycle(call: Call<T>): Promise<Ending<T> | undefined>;
  /** `admit`, and then `run`. */
  attempt(call: Call<T>): Outcome<T> | Promise<Outcome<T>>;
  /** Collects an attempt's permits, or gives a refusal. */
  admit(call: Call<T>, permits: Permits): Refusal | undefined | Promise<Refusal | undefined>;
  /** The guards of the origin that the task goes to now. */
  guards(call: Call<T>): readonly Guard[];
  /** Runs the task once, and ends its permits. */
  run(call: Call<T>, permits: Permits): Promise<Outcome<T>>;
  /** A second look at a run's outcome, once the guards have had theirs. It never rejects. */
  review(call: Call<T>, outcome: Outcome<T>): Outcome<T> | Promise<Outcome<T>>;
  /** How long to wait before the next attempt, or why there is none. */
  plan(call: Call<T>, failure: Failed<T>): Promise<number | FailureReason>;
  /** The wait that the call's own schedule gives, or nothing once that is over. */
  backoff(call: Call<T>, failure: Failed<T>): Promise<number | undefined>;
  /** Sits out the planned wait. What it throws ends the call. */
  wait(call: Call<T>, ms: number): Promise<unknown>;
  /** What the caller gets after the final failure. */
  giveUp(call: Call<T>, outcome: Outcome<T>): T | Promise<T>;
  /** Whether a framework threw this to steer its own work, so that it is no failure. */
  isControlFlow(error: unknown): boolean;
}

/** What a call shares with others. */
export interface Shared<T> {
  readonly stages: Stages<T>;
  readonly observer?: Observer;
  readonly endpoint?: Endpoint;
}

/** What a call hands on to one that continues its work. */
export type Progress<T> = Pick<Call<T>, 'started' | 'attempts' | 'last' | 'attributes' | 'schedules'>;

/** One call's progress, and the means to wait for something on its behalf. Only its own methods change it. */
export type Call<T> = Readonly<ChangingCall<T>>;

class ChangingCall<T> implements GuardedCall {
  declare task: Task<T>;
  declare policy: Policy;
  declare stages: Stages<T>;
  declare observer?: Observer;
  declare endpoint?: Endpoint;
  declare signal?: AbortSignal;
  declare started: number;
  /** Those of the origin that the latest attempt was for. */
  guards: readonly Guard[] = [];
  /** Attempts in which the task ran, and those that the breaker failed without running it. */
  attempts = 0;
  skipped = 0;
  /** The outcome of the last attempt in which the task ran, or else of the last skipped one. */
  declare last?: Outcome<T>;
  /** An outcome whose value is not freed yet, since the caller gets it if the task does not run again. */
  declare held?: Outcome<T>;
  attributes: Record<string, unknown> = {};
  /** The place in each schedule that has given a wait. */
  declare schedules?: BackoffRun[];
  notes: CallNotes = {};
  /** When the deadline passes. */
  #expires: number;
  #calledOff?: boolean;
  #waits: Wait[] = [];

  constructor(task: Task<T>, policy: Policy, shared: Shared<T>, signal?: AbortSignal) {
    this.task = task;
    this.policy = policy;
    this.stages = shared.stages;
    this.observer = shared.observer;
    this.endpoint = shared.endpoint;
    this.signal = signal;
    this.started = this.now();
    this.#expires = this.started + (policy.deadline || Infinity);
  }

  continueFrom(progress?: Partial<Progress<T>>): void {
    Object.assign(this, progress);
  }

  findGuards(): readonly Guard[] {
    return (this.guards = this.stages.guards(this));
  }

  changeTimeout(timeout: number | false): void {
    this.policy = { ...this.policy, timeout };
  }

  /** The task is about to run, so an earlier outcome is no longer needed. */
  countAttempt(): void {
    this.discard(valueOf(this.takeHeld()));
    this.attempts++;
  }

  /** The last attempt does not count against `maxAttempts`. */
  refundAttempt(): void {
    this.attempts--;
  }

  noteOutcome(outcome: Outcome<T>): void {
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

  /** The next wait of a schedule. The call keeps its place in each under a number, which is 0 for its own backoff. */
  nextWait(backoff: Backoff, place = 0): number | undefined {
    return ((this.schedules ??= [])[place] ??= backoff.start(0, this.policy.random)).next(causeOf(this.last!));
  }

  /** Sets the time until the deadline. */
  setRemaining(ms: number): void {
    this.#expires = this.now() + ms;
  }

  /** The call is no longer wanted, so its end is no failure. */
  callOff(): void {
    this.#calledOff = true;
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

  /** Aborts everything under way. */
  interrupt(reason?: unknown): void {
    for (const wait of this.#waits) wait.stop(reason);
  }

  /** The outcome when a hook or a wait between attempts has thrown. */
  stoppedBy(error: unknown): Stopped {
    return stopped(error, this.remaining() > 0 ? 'not-retryable' : 'deadline');
  }

  /** Whether the caller, or the framework around it, ended the call, which is then no failure. */
  isCalledOff(outcome: Outcome<T>): boolean {
    if (outcome.kind === 'succeeded') return false;
    if (this.signal?.aborted || this.#calledOff) return true;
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

  /** Waits at least `ms` and at least one turn of the event loop, unless `cutShort` resolves first. */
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

export const Call: new <T>(task: Task<T>, policy: Policy, shared: Shared<T>, signal?: AbortSignal) => Call<T> =
  ChangingCall;
