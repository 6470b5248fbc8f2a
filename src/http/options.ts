import type { Duration } from '../backoff/duration.ts';
import type { HttpContext } from '../policy/events.ts';
import type { BasePolicyOptions, Recover, RecoverOption } from '../policy/options.ts';

/** A policy for HTTP calls: on the client, an endpoint or one call. */
export interface PolicyOptions extends BasePolicyOptions<HttpContext, { response?: Response }> {
  /** The attempt includes reading the body, so that a cut or stalled one is retried. Default: false. */
  readBody?: boolean;
  /** Adds one generated `Idempotency-Key` per call, which makes any method retryable. Default: false. */
  idempotencyKey?: boolean;
  /** How `Retry-After` and its kin are obeyed. `false` ignores them. */
  retryAfter?:
    | {
        /** A longer wait ends the call at once. Default: 60s. */
        max?: Duration;
        /** Other calls to the origin hold back too. Default: false. */
        shared?: boolean;
      }
    | boolean;
  /** Gives the response after the final failure. If it returns nothing, the failure stands. */
  recover?: RecoverOption<Recover<Response | undefined, { response?: Response }>>;
}

export interface PolicySet extends PolicyOptions {
  /** For editors. It is ignored. */
  $schema?: string;
  /** Policies by `[METHOD ]pattern`, as a path or a full URL, with `:name` and `*`. The first match wins. */
  endpoints?: Record<string, PolicyOptions>;
}

export type Fetch = (input: string | URL | Request, init?: RequestInit) => Promise<Response>;

export interface FetchOptions extends PolicySet {
  /** What relative URLs are resolved against. End it with a slash to keep its last segment. */
  baseUrl?: string | URL;
  /** Refuses every URL that is not on the origin of `baseUrl`. Default: false. */
  sameOrigin?: boolean;
  /** Sent with every request that does not set them itself. */
  headers?: RequestInit['headers'];
  /** Makes each attempt. Default: the global `fetch`, as it is at that attempt. */
  fetch?: Fetch;
}

export interface ResilientInit extends RequestInit {
  /** Laid over the client's and the endpoint's policy, for this call. */
  policy?: PolicyOptions;
}

/** `fetch`, with retries. */
export type ResilientFetch = (input: string | URL | Request, init?: ResilientInit) => Promise<Response>;
