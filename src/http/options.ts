import type { Duration } from '../backoff/duration.ts';
import { shape, type Reader } from '../config/readers.ts';
import type { AnyFeature } from '../engine/feature.ts';
import { BASE_FEATURES, BASE_FIELDS, fieldsOf, type BasePolicyOptions } from '../engine/options.ts';
import type { HttpContext } from '../policy/events.ts';
import type { Layer } from '../policy/layers.ts';
import type { Recover, RecoverOption, RetryAfterOptions, StatusMatcher } from '../policy/options.ts';
import { auth, type AuthOptions } from './features/auth/index.ts';
import { failOn } from './features/fail-on.ts';
import { failover } from './features/failover/index.ts';
import { httpHedge } from './features/hedge.ts';
import { idleTimeout } from './features/idle-timeout.ts';
import { readBody } from './features/read-body.ts';
import { resume } from './features/resume/index.ts';
import { unsent } from './features/unsent.ts';
import { waitOnline } from './features/wait-online.ts';
import type { Fetch } from './plain-fetch.ts';

export interface WithResponse {
  /** The last attempt's response, if it got one. */
  response?: Response;
}

/** A policy for HTTP calls: on the client, an endpoint or one call. */
export interface PolicyOptions extends BasePolicyOptions<HttpContext, WithResponse> {
  /**
   * Statuses, or classes such as `'4xx'`, that are final failures: logged, alerted, counted and offered to `recover`.
   * Retries, and what the caller gets, stay the same. Default: none.
   */
  failOn?: readonly StatusMatcher[] | false;
  /** Reads the body as part of the attempt, so that a cut or stalled body is retried. Default: false. */
  readBody?: boolean;
  /** Resumes a GET's body with a range request if it is cut or stalls. Default: false. */
  resume?: boolean;
  /** Fails a body with a `TimeoutError` if a read waits this long without receiving bytes. Default: none. */
  idleTimeout?: Duration | false;
  /** While the browser is offline, a call waits for the network and spends no attempts. Default: false. */
  waitOnline?: boolean;
  /** Fallback base URLs for `baseUrl`, in order of preference. A retry goes to the next one. Default: none. */
  failover?: readonly (string | URL)[] | false;
  /**
   * Sends a token to the origins of `baseUrl` (or the page) and `failover`. `false` exempts an endpoint or a call.
   * Default: none.
   */
  auth?: AuthOptions | false;
  /** Adds one generated `Idempotency-Key` per call, which makes any method retryable. Default: false. */
  idempotencyKey?: boolean;
  /** How `Retry-After` and rate-limit headers are obeyed. `false` ignores them. */
  retryAfter?: RetryAfterOptions | boolean;
  /** Supplies a response after the final failure. If it returns `undefined`, the call fails as it would have. */
  recover?: RecoverOption<Recover<Response | undefined, WithResponse>>;
}

const WITH_OPTION = [failOn, readBody, resume, idleTimeout, waitOnline, failover, auth];

/** The features of the full HTTP entries. `httpHedge` comes first, and so takes the place of the engine's `hedge`. */
export const HTTP_FEATURES: readonly AnyFeature[] = [httpHedge, ...BASE_FEATURES, ...WITH_OPTION, unsent];

export const POLICY_FIELDS = { ...BASE_FIELDS, ...fieldsOf(WITH_OPTION) } satisfies Record<
  keyof PolicyOptions,
  unknown
>;

export const readLayer: Reader<Layer> = shape(POLICY_FIELDS);

/** A policy with its endpoints, as a policy file holds them. */
export interface PolicySet extends PolicyOptions {
  /** The JSON Schema's location, for editors. The library ignores it. */
  $schema?: string;
  /** Policies by `[METHOD ]pattern`, as a path or a full URL, with `:name` and `*`. The first match wins. */
  endpoints?: Record<string, PolicyOptions>;
}

/** The options of `createResilientFetch`. */
export interface FetchOptions extends PolicySet {
  /** What relative URLs are resolved against. End it with a slash to keep its last segment. */
  baseUrl?: string | URL;
  /** Refuses every URL outside the origins of `baseUrl` and `failover`. Redirects are not checked. Default: false. */
  sameOrigin?: boolean;
  /** Default headers. A request's own header of the same name wins. */
  headers?: RequestInit['headers'] | Record<string, string | null | undefined>;
  /** The fetch that makes each attempt. Default: the global `fetch`, looked up at each attempt. */
  fetch?: Fetch;
}

/** The second argument of this library's `fetch`. */
export interface ResilientInit extends RequestInit {
  /** A policy for this call only. It overrides the client's and the endpoint's. */
  policy?: PolicyOptions;
}

/** `fetch`, with retries. */
export type ResilientFetch = (input: string | URL | Request, init?: ResilientInit) => Promise<Response>;
