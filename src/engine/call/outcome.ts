import type { FailureReason } from '../../policy/events.ts';
import { TimeoutError } from '../errors/errors.ts';

/** What an attempt shows about the server's health. A 429, an abort and a malformed request are `unknown`. */
export type Health = 'good' | 'bad' | 'unknown';

/** What any outcome may say about its cause. */
interface CauseNotes {
  /** The error that logs and alerts show instead, if the outcome's own may quote a secret or hides the real cause. */
  shownAs?: Error;
  /** An extra code, such as `ETIMEDOUT`, by which a policy can match the error. */
  alias?: string;
}

/** The attempt gave the value that was wanted. */
export interface Succeeded<T> extends CauseNotes {
  kind: 'succeeded';
  value: T;
  status?: number;
  health: Health;
  /** Aborts what is left of the attempt, such as a body. */
  controller: AbortController;
}

/** The attempt gave a value that counts as a failure, such as a 503. The caller gets it if nothing better follows. */
export interface Unwanted<T> extends CauseNotes {
  kind: 'unwanted';
  value: T;
  status?: number;
  health: Health;
  controller: AbortController;
  retryable: boolean;
  /** The wait that the other side asked for. */
  retryAfter: number | undefined;
  /** Whether `recover` may put another value in its place. */
  recoverable: boolean;
}

/** The attempt threw. */
export interface Threw extends CauseNotes {
  kind: 'threw';
  error: unknown;
  health: Health;
  retryable: boolean;
  /** The wait that the other side asked for: in an SDK's error, or in answer to a hedged request. */
  retryAfter?: number;
  /** The breaker failed the attempt, and the task did not run. */
  skipped?: true;
}

/** The call must end whatever the policy says: a guard refused, a hook threw, or the attempt was cancelled. */
export interface Stopped extends CauseNotes {
  kind: 'stopped';
  error: unknown;
  reason: FailureReason;
}

/** The result of an attempt. Stages return this instead of throwing. */
export type Outcome<T> = Succeeded<T> | Unwanted<T> | Threw | Stopped;

/** In place of an outcome: the attempt does not count, and the next one begins without a backoff. */
export interface Repeat {
  kind: 'repeat';
}

export const REPEAT: Repeat = { kind: 'repeat' };

/** An outcome that another attempt may follow. */
export type Failed<T> = Unwanted<T> | Threw;

/** The outcome that ends a call. It has a `reason` if the call was given up. */
export interface Ending<T> {
  outcome: Outcome<T>;
  reason?: FailureReason;
}

export const stopped = (error: unknown, reason: FailureReason = 'not-retryable'): Stopped => ({
  kind: 'stopped',
  error,
  reason,
});

export const hasValue = <T>(outcome?: Outcome<T>): outcome is Succeeded<T> | Unwanted<T> =>
  outcome?.kind === 'succeeded' || outcome?.kind === 'unwanted';

export const valueOf = <T>(outcome?: Outcome<T>): T | undefined => (hasValue(outcome) ? outcome.value : undefined);

export const errorOf = <T>(outcome?: Outcome<T>): unknown => (hasValue(outcome) ? undefined : outcome?.error);

export const statusOf = <T>(outcome?: Outcome<T>): number | undefined =>
  hasValue(outcome) ? outcome.status : undefined;

/** What a backoff function is told of a failure: its status, or else its value or error. */
export const causeOf = <T>(outcome: Outcome<T>): unknown =>
  hasValue(outcome) ? (outcome.status ?? outcome.value) : outcome.error;

export const isSkipped = <T>(outcome: Outcome<T>): boolean => 'skipped' in outcome;

export const originHealthOf = <T>(outcome?: Outcome<T>): Health =>
  !outcome || outcome.kind === 'stopped' ? 'unknown' : outcome.health;

export const timedOut = <T>(outcome?: Outcome<T>): boolean =>
  outcome?.kind === 'threw' && outcome.error instanceof TimeoutError;

/** Returns an outcome's value, or throws its error. */
export function resultOf<T>(outcome: Outcome<T>): T {
  if (hasValue(outcome)) return outcome.value;
  throw outcome.error;
}
