import type { BreakerState, FailureReason } from '../../policy/events.ts';
import type { Policy } from '../../policy/policy.ts';
import type { ObservedCall, Observer } from '../observers/observer.ts';
import type { Outcome, Stopped, Threw } from '../outcome.ts';

export interface WaitOptions<R> {
  /** A limit beside the call's deadline. */
  timeout?: number | false;
  /** Asked each time that the timeout has passed, with the extra time given so far, for more. */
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

/** A guard's leave for one attempt. */
export interface Permit {
  kind: 'permit';
  /** Called when every guard has admitted the attempt, and it begins. */
  start?(): void;
  /** Called once, for the guard to give back what it took. There is no outcome if a later guard refused. */
  end(outcome?: Outcome<unknown>): void;
}

/** Ends the call, or only fails the attempt. */
export type Refusal = Stopped | Threw;

export type Admission = Permit | Refusal | Promise<Permit | Refusal>;

/** For a guard that takes nothing. */
export const FREE_PERMIT: Permit = { kind: 'permit', end() {} };

/** Protects an origin or an endpoint from the calls that share it. */
export interface Guard {
  /** Refuses an attempt before it runs a hook or joins a queue. */
  check?(call: GuardedCall): Stopped | undefined;
  /** Lets an attempt in, now or after a wait, or refuses it. With `first`, it has had its turn once already. */
  admit(call: GuardedCall, first?: boolean): Admission;
  /** A hedged attempt's twin is a luxury: it gets in at once or not at all. */
  admitTwin(call: GuardedCall): Permit | undefined;
  /** Asked before the wait for a retry. A reason ends the call with the outcome that it has. */
  refuseRetry?(call: GuardedCall, wait: number): FailureReason | undefined;
  /** Whether forgetting this guard would let a limit be exceeded. */
  inUse?(): boolean;
  /** Such a guard is passed before `beforeAttempt` runs, and the others after it. */
  readonly mayWait?: true;
  /** The guard's queue, if it has one. */
  readonly line?: { readonly joined: number; moveAhead(joinedBefore: number, orNewest: boolean): boolean };
  /** For `stats()`, if this is a breaker. */
  readonly breakerState?: BreakerState;
}

export interface GuardClass {
  new (): Guard;
  /** An attempt meets the guards in this order. Those that may wait come first, so that no probe is held in a queue. */
  readonly place: number;
  appliesTo(policy: Policy): unknown;
  /** An endpoint that sets this option has a guard of its own, in place of its origin's. */
  readonly endpointOption?: keyof Policy;
}
