import type { Backoff } from '../backoff/types.ts';
import type { WithError } from '../engine/options.ts';
import type { WithResponse } from '../http/options.ts';
import type { Fetch } from '../http/plain-fetch.ts';
import type { HttpContext } from '../policy/events.ts';
import type { RetryOnOptions } from '../policy/options.ts';
import type { MINI_FEATURES } from '../policy/policy.ts';
import type { Feature } from './feature.ts';

/** A policy for HTTP calls: on the fetch, an endpoint or one call. Times are milliseconds. */
export interface MiniPolicy {
  /**
   * The most attempts, including the first. Default: 3, or as many as the backoff allows if it has an end. A backoff
   * that ends sooner also ends the call.
   */
  maxAttempts?: number | 'unlimited';
  /**
   * A schedule such as `exponential()`, or a function that gives the wait before retry `n`, or `undefined` to end.
   * Default: exponential from 200 ms, ×2, at most 10 s, with equal jitter.
   */
  backoff?: Backoff | ((n: number, cause: unknown) => number | undefined);
  /** The time limit of each attempt, until the headers arrive. Default: 10 s, and more for an upload. */
  timeout?: number | false;
  /** The time limit of the whole call, waits included. Default: none. */
  deadline?: number | false;
  /** Adds one generated `Idempotency-Key` per call, which makes any method retryable. Default: false. */
  idempotencyKey?: boolean;
  /** What is worth another attempt. */
  retryOn?: Omit<RetryOnOptions<HttpContext & WithResponse & WithError>, 'unsent'>;
}

/** The options of mini's `retry`. Times are milliseconds. */
export interface MiniRetryOptions extends Pick<MiniPolicy, 'maxAttempts' | 'backoff' | 'deadline'> {
  /** The time limit of each attempt. Default: none. */
  timeout?: number | false;
  /** What is worth another attempt. Default: every error. */
  retryOn?: Omit<RetryOnOptions, 'unsent' | 'methods'>;
  /** Ends the call at once, with the signal's reason. */
  signal?: AbortSignal;
}

/** The policy of an endpoint or a call, which can also turn a feature off with `false`. */
export interface NarrowPolicy extends MiniPolicy, Partial<Record<(typeof MINI_FEATURES)[number], false>> {}

/** The policy of an endpoint. */
export interface EndpointPolicy extends NarrowPolicy {
  /** Features for this endpoint alone. */
  use?: readonly Feature[];
}

/** The options of `createFetch`. */
export interface MiniOptions extends MiniPolicy {
  /** What relative URLs are resolved against. End it with a slash to keep its last segment. */
  baseUrl?: string | URL;
  /** Default headers. A request's own header of the same name wins. */
  headers?: RequestInit['headers'] | Record<string, string | null | undefined>;
  /** The fetch that makes each attempt. Default: the global `fetch`, looked up at each attempt. */
  fetch?: Fetch;
  /** Features such as `breaker()`, in any order. */
  use?: readonly Feature[];
}

/** `fetch`, with retries. `init.policy` overrides the policy of the fetch and the endpoint, for one call. */
export type MiniFetch = (
  input: string | URL | Request,
  init?: RequestInit & {
    /** The policy of this call alone. */
    policy?: NarrowPolicy;
  },
) => Promise<Response>;
