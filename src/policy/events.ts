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
  /** The request's URL, without credentials, query or fragment. */
  url?: string;
  /** The last attempt's status, if it got a response. */
  status?: number;
  /** The last attempt's error, if it threw. Alerts and `onEnd` get a redacted copy if its text quotes a secret. */
  error?: unknown;
  /** The `owner` option. */
  owner?: string;
  /** The `label` option, else the endpoint rule, else `'default'`. */
  label: string;
}

/** The current state of a call, as hooks and listeners see it. */
export interface RetryContext {
  /** The attempt under way or just ended, from 1. */
  attempt: number;
  /** The most attempts that the policy allows, which may be `Infinity`. */
  maxAttempts: number;
  /** Milliseconds since the call began. */
  elapsed: number;
  /** What the last finished attempt threw, if it did. */
  lastError: unknown;
  /** An object for your own data. It lasts across the attempts of one call. */
  attributes: Record<string, unknown>;
  /** The `label` option, else the endpoint rule, else `'default'`. */
  label: string;
}

/** The current state of an HTTP call, as hooks and listeners see it. */
export interface HttpContext extends RetryContext {
  /** The request's method, in upper case. */
  method: string;
  /** The whole URL, with its query. */
  url: string;
  /** The request's headers. Changes last for the rest of the call. */
  headers: Headers;
  /** The last finished attempt's response, if it got one. Do not read its body. */
  lastResponse?: Response;
}

/** Whether a breaker lets calls through: `'closed'` does, and `'half-open'` lets a probe through. */
export type BreakerState = 'closed' | 'open' | 'half-open';

/** What `onBreaker` is told. */
export interface BreakerEvent {
  /** The state that the breaker has entered. */
  state: BreakerState;
  /** The origin that the breaker guards. Empty for a function's breaker. */
  origin: string;
  /** The label of the call that changed it. */
  label: string;
}

/** What `onFailover` is told. */
export interface FailoverEvent {
  /** The base's origin. The rest of its URL is left out, since it may hold an API key. */
  base: string;
  /** `'failing'`: calls begin at another base. `'ok'`: the base is back. */
  state: 'failing' | 'ok';
}

/** How a call ended. `rejected` means that it was refused before any attempt. */
export type CallResult = 'succeeded' | 'failed' | 'recovered' | 'rejected' | 'aborted';

/**
 * Why a call is waiting. `offline`: for the network, under `waitOnline`. `queue`: for `concurrency` or `rate`.
 * `renewal`: for a new token. `pause`: for `retryAfter.shared`, or for the default breaker's probe to succeed.
 */
export type WaitReason = 'offline' | 'queue' | 'renewal' | 'pause';

/** Watches calls. A method that throws or hangs changes nothing for the caller. */
export interface Listener<Context = RetryContext> {
  /**
   * Before the first attempt. Returning `false` vetoes the call with a `VetoError`. The result is not awaited, so a
   * promise of `false` does not veto.
   */
  onStart?(context: Context): unknown;
  /** After each failed attempt. */
  onError?(context: Context): unknown;
  /** Before the wait that precedes each retry. */
  onRetry?(
    context: Context & {
      /** The wait, in milliseconds. */
      delay: number;
    },
  ): unknown;
  /** When a call has to wait before a request, as in a queue. The wait between attempts goes to `onRetry`. */
  onWait?(
    context: Context & {
      /** Why the call is waiting. */
      reason: WaitReason;
    },
  ): unknown;
  /** After an attempt whose result is not retried. For HTTP that includes an answer such as a 404. */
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
  /** With `failover`: when a base begins to fail, and when it is back. */
  onFailover?(event: FailoverEvent): unknown;
}

/** `console`, pino, or anything else with these methods. */
export interface Logger {
  /** Gets a line for each final failure. */
  error(line: string): unknown;
  /** Gets warnings. Without it, they go to `error`. */
  warn?(line: string): unknown;
  /** As in pino, winston and bunyan: gives a logger that adds these fields. A failure's line goes to that logger. */
  child?(fields: NonNullable<unknown>): unknown;
}
