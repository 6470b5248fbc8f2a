/** Why a call was given up. */
export type FailureReason =
  | 'attempts'
  | 'deadline'
  | 'not-retryable'
  | 'retry-after'
  | 'circuit-open'
  | 'budget'
  | 'user-changed'
  | 'queue-full'
  /** Only for a report, which an operator has skipped. */
  | 'skipped';

/** A final failure. */
export interface Failure {
  /** Why the call was given up. */
  reason: FailureReason;
  /** Attempts made: 0 if the call was refused. */
  attempts: number;
  /** Milliseconds since the call began. */
  elapsed: number;
  /** The request's method. A function has none. */
  method?: string;
  /** Without credentials, query or fragment. */
  url?: string;
  /** The last attempt's status, if it got a response. */
  status?: number;
  /** The last attempt's error, if it threw. Alerts get a cleaned copy of one whose text quotes a secret. */
  error?: unknown;
  /** The `owner` option. */
  owner?: string;
  /** The `label` option, else the endpoint rule, else `'default'`. */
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
  /** The `label` option, else the endpoint rule, else `'default'`. */
  label: string;
}

/** An HTTP call as it stands. */
export interface HttpContext extends RetryContext {
  /** In upper case. */
  method: string;
  /** The whole URL, with its query. */
  url: string;
  /** The request's headers. Changes last for the rest of the call. */
  headers: Headers;
  /** The last finished attempt's response, if it got one. Do not read its body. */
  lastResponse?: Response;
}

export type BreakerState = 'closed' | 'open' | 'half-open';

export interface BreakerEvent {
  /** The state that the breaker has entered. */
  state: BreakerState;
  /** Empty for a function's breaker. */
  origin: string;
  /** The label of the call that changed it. */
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
  onRetry?(
    context: Context & {
      /** The wait, in milliseconds. */
      delay: number;
    },
  ): unknown;
  /** After the attempt that succeeded. */
  onSuccess?(context: Context): unknown;
  /** Last, however the call ended. */
  onEnd?(
    context: Context & {
      /** How the call ended. */
      result: CallResult;
      /** Set if the call was given up. */
      failure?: Failure;
    },
  ): unknown;
  /** When this call changes the breaker's state. */
  onBreaker?(event: BreakerEvent): unknown;
}

/** `console`, pino, or anything else with these methods. */
export interface Logger {
  /** Gets a line for each final failure. */
  error(line: string): unknown;
  /** Gets warnings. Without it, they go to `error`. */
  warn?(line: string): unknown;
}
