import type { BreakerState, FailureReason } from '../../policy/events.ts';
import type { FeatureKey, Policy } from '../../policy/policy.ts';
import type { ObservedCall, Observer } from '../observers/observer.ts';
import type { Outcome, Stopped, Threw } from '../call/outcome.ts';

export interface WaitOptions<R> {
  /** A time limit for this wait, beside the call's deadline. */
  timeout?: number | false;
  /** Called whenever the timeout expires, with the extra time given so far. Returns more time, or 0. */
  extraTime?(given: number): Promise<number> | undefined;
  /** Aborts the work when the wait is given up. */
  controller?: AbortController;
  /** Gets a result that comes after the wait was given up. */
  onLate?(result: R): void;
}

/** What a guard can see of a call, and do on its behalf. */
export interface GuardedCall extends ObservedCall {
  readonly observer?: Observer;
  readonly last?: Outcome<unknown>;
  /** Time until the deadline. */
  remaining(): number;
  waitFor<R>(work: (signal: AbortSignal) => R | Promise<R>, options?: WaitOptions<R>): Promise<R>;
  sleep(ms: number, cutShort?: Promise<unknown>): Promise<unknown>;
}

/** Permission for one attempt. */
export interface Permit {
  kind: 'permit';
  /** Called when every guard has admitted the attempt, and it begins. */
  start?(): void;
  /** Called once, for the guard to release what it took. There is no outcome if a later guard refused. */
  end(outcome?: Outcome<unknown>): void;
}

/** A guard's refusal: `Stopped` ends the call, and `Threw` only fails the attempt. */
export type Refusal = Stopped | Threw;

export type Admission = Permit | Refusal | Promise<Permit | Refusal>;

/** The permit of a guard that has nothing to release. */
export const FREE_PERMIT: Permit = { kind: 'permit', end() {} };

/** Protects an origin or an endpoint from the calls that share it. */
export interface Guard {
  /** Refuses an attempt before it runs a hook or joins a queue. */
  check?(call: GuardedCall): Stopped | undefined;
  /**
   * Admits an attempt, now or after a wait, or refuses it. `first` puts it at the front of the queue, for an attempt
   * that gave up its slot during a slow hook.
   */
  admit(call: GuardedCall, first?: boolean): Admission;
  /** Admits a hedged request at once, or not at all. */
  admitHedge(call: GuardedCall): Permit | undefined;
  /** Called before the wait for a retry. Returning a reason ends the call with its last outcome. */
  refuseRetry?(call: GuardedCall, wait: number): FailureReason | undefined;
  /** Called when a `failover` probe, which bypasses the breaker, finds the origin working. */
  noteOriginIsBack?(call: GuardedCall): void;
  /** Whether forgetting this guard would let a limit be exceeded. */
  inUse?(): boolean;
  /** Set if the guard may make an attempt wait. Such guards are asked before `beforeAttempt`, others after. */
  readonly mayWait?: true;
  /** For `stats()`, if this is a breaker. */
  readonly breakerState?: BreakerState;
}

export type GuardClass = new () => Guard;

/** The part of a feature's definition that supplies a guard. */
export interface GuardSource {
  key: FeatureKey;
  guardFor?(policy: Policy): GuardClass;
  /** An endpoint that sets the feature's option has a guard of its own, in place of its origin's. */
  isPerEndpoint?: true;
}
