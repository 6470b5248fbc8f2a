/** Why a call was given up. */
export type FailureReason =
  | 'attempts'
  | 'deadline'
  | 'not-retryable'
  | 'retry-after'
  | 'circuit-open'
  | 'budget'
  | 'queue-full'
  /** Only for a report, which an operator has skipped. */
  | 'skipped';

/** A final failure. */
export interface Failure {
  reason: FailureReason;
  /** Attempts made: 0 if the call was refused. */
  attempts: number;
  /** Milliseconds since the call began. */
  elapsed: number;
  method?: string;
  /** Without credentials, query or fragment. */
  url?: string;
  /** The last attempt's status, if it got a response. */
  status?: number;
  /** The last attempt's error, if it threw. Alerts get a cleaned copy of one whose text quotes a secret. */
  error?: unknown;
  owner?: string;
  label: string;
}

/** A call as it stands. */
export interface RetryContext {
  /** The attempt under way or just ended, from 1. */
  attempt: number;
  /** Milliseconds since the call began. */
  elapsed: number;
  /** What the last finished attempt threw, if it did. */
  lastError: unknown;
  /** Yours to fill. It lasts across the attempts of one call. */
  attributes: Record<string, unknown>;
  label: string;
}

export interface HttpContext extends RetryContext {
  method: string;
  url: string;
  /** The request's headers. Changes last for the rest of the call. */
  headers: Headers;
  /** The last finished attempt's response, if it got one. Do not read its body. */
  lastResponse?: Response;
}

export type BreakerState = 'closed' | 'open' | 'half-open';

export interface BreakerEvent {
  state: BreakerState;
  /** Empty for a function's breaker. */
  origin: string;
  label: string;
}

/** How a call ended. `rejected` means that it was refused before any attempt. */
export type CallResult = 'succeeded' | 'failed' | 'recovered' | 'rejected' | 'aborted';

/** Watches calls. A method that throws or hangs changes nothing for the caller. */
export interface Listener<Context = RetryContext> {
  /**
   * Before the first attempt. Returning `false` vetoes the call with a `VetoError`. It is not awaited, so a veto
   * has to be synchronous: a promise of `false` is none.
   */
  onStart?(context: Context): unknown;
  /** After each failed attempt. */
  onError?(context: Context): unknown;
  /** Before each wait. */
  onRetry?(context: Context & { delay: number }): unknown;
  onSuccess?(context: Context): unknown;
  /** Last, however the call ended. */
  onEnd?(context: Context & { result: CallResult; failure?: Failure }): unknown;
  onBreaker?(event: BreakerEvent): unknown;
}

/** `console`, pino, or anything else with these methods. */
export interface Logger {
  error(line: string): unknown;
  warn?(line: string): unknown;
}
