import type { BreakerState, FailureReason, RetryContext, WaitReason } from '../../policy/events.ts';
import type { Policy } from '../../policy/policy.ts';
import type { CallNotes } from '../../policy/telemetry.ts';
import type { Outcome } from '../call/outcome.ts';
import type { ReporterSignal } from '../call/reporter-signal.ts';
import type { TaskName } from '../call/task-name.ts';

/** What an observer can see of a call. */
export interface ObservedCall {
  readonly policy: Policy;
  readonly task: TaskName;
  readonly guards: readonly { readonly breakerState?: BreakerState }[];
  readonly started: number;
  readonly attempts: number;
  readonly signal?: ReporterSignal;
  readonly notes: CallNotes;
  now(): number;
  context(extra?: object): RetryContext;
}

/** Watches calls. Only `onStart` may throw, which ends the call. */
export interface Observer {
  onStart?(call: ObservedCall): void;
  /** The task has run once, as an attempt or as a hedged request. */
  onRun?(call: ObservedCall, failed: boolean): void;
  /** An attempt has failed. */
  onError?(call: ObservedCall): void;
  /** `failOn` has turned an attempt that was already counted as a success into a failure. */
  onFailedAnswer?(call: ObservedCall): void;
  onRetry?(call: ObservedCall, wait: number): void;
  /** The call is about to wait before a request. `attempt` defaults to the number of the next attempt. */
  onWait?(call: ObservedCall, reason: WaitReason, attempt?: number): void;
  /** A breaker may have changed its state. */
  onBreaker?(call: ObservedCall, before: BreakerState, state: BreakerState): void;
  /** The attempts are over. There is a reason if the call is given up. */
  onOutcome?(call: ObservedCall, outcome: Outcome<unknown>, reason?: FailureReason): void;
  /** The caller is about to get this error. */
  onThrow?(call: ObservedCall, error: unknown): void;
  onEnd?(call: ObservedCall): void;
  /** Logs a problem that is not a call's failure. Lines with the same `subject` are rate-limited together. */
  onProblem?(policy: Policy, subject: string, line: string): void;
}
