import type { BreakerState, CallResult, Failure, FailureReason, RetryContext } from '../../policy/events.ts';
import type { Policy } from '../../policy/policy.ts';
import type { TracedCall } from '../../policy/telemetry.ts';
import type { Outcome } from '../outcome.ts';
import type { TaskName } from '../task-name.ts';

/** What an observer can see of a call. */
export interface ObservedCall {
  readonly policy: Policy;
  readonly task: TaskName;
  readonly origin: string;
  readonly guards: readonly { readonly breakerState?: BreakerState }[];
  readonly started: number;
  readonly attempts: number;
  failure?: Failure;
  onEvent?: TracedCall['onEvent'];
  now(): number;
  context(extra?: object): RetryContext;
}

/** What is told with each event of a call. */
export interface Events {
  onStart: undefined;
  /** The task has run once, as an attempt or a twin. It says whether that failed. */
  onRun: boolean;
  onError: undefined;
  onRetry: number;
  onBreaker: BreakerState;
  onSuccess: undefined;
  onGiveUp: { outcome: Outcome<unknown>; reason: FailureReason };
  /** The caller is about to get this error. */
  onThrow: unknown;
  onEnd: CallResult;
}

/** Watches calls. Only `onStart` may throw, which ends the call. */
export type Observer = { [Name in keyof Events]?: (call: ObservedCall, detail: Events[Name]) => void };
