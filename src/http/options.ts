import type { Duration } from '../backoff/duration.ts';
import type { HttpContext } from '../policy/events.ts';
import type { BasePolicyOptions, Recover, RecoverOption } from '../policy/options.ts';

/** How to get a Bearer token, and a new one after a 401. */
export interface AuthOptions {
  /** Read as each request leaves. If it gives nothing, no header is sent. With cookies, leave it out. */
  token?: () => string | null | undefined | Promise<string | null | undefined>;
  /** Runs once for all the calls that a 401 has hit. Each of them is then repeated once. */
  renew?: (given: {
    /** Has the client's base URL and headers. It sends no token, waits in no queue, and ends with `signal`. */
    fetch: Fetch;
    /** Aborts after 30s. */
    signal: AbortSignal;
  }) => unknown;
  /** Gives the id of who is signed in. A call makes no further request once that has changed. */
  user?: () => unknown;
}

interface WithResponse {
  /** The last attempt's response, if it got one. */
  response?: Response;
}

/** A policy for HTTP calls: on the client, an endpoint or one call. */
export interface PolicyOptions extends BasePolicyOptions<HttpContext, WithResponse> {
  /** The attempt includes reading the body, so that a cut or stalled one is retried. Default: false. */
  readBody?: boolean;
  /** A GET whose body is cut, or falls silent, goes on from where it stopped. Default: false. */
  resume?: boolean;
  /** A body that gives no bytes for this long while its reader waits fails with a `TimeoutError`. Default: none. */
  idleTimeout?: Duration | false;
  /** While the browser is offline, a call waits for the network and spends no attempts. Default: false. */
  waitOnline?: boolean;
  /** Other bases for the API below `baseUrl`, in order of preference. A retry goes to the next. Default: none. */
  failover?: readonly (string | URL)[] | false;
  /** For the origin of `baseUrl`, or of the page. `false` exempts an endpoint or a call. Default: none. */
  auth?: AuthOptions | false;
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
  recover?: RecoverOption<Recover<Response | undefined, WithResponse>>;
}

/** A policy with its endpoints, as a policy file holds them. */
export interface PolicySet extends PolicyOptions {
  /** For editors. It is ignored. */
  $schema?: string;
  /** Policies by `[METHOD ]pattern`, as a path or a full URL, with `:name` and `*`. The first match wins. */
  endpoints?: Record<string, PolicyOptions>;
}

export type Fetch = (input: string | URL | Request, init?: RequestInit) => Promise<Response>;

/** The options of `createResilientFetch`. */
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
