import type { Duration } from '../../backoff/duration.ts';
import type { BackoffInput } from '../../backoff/types.ts';
import type { ResilientClient } from '../../http/client.ts';
import type { Clock } from '../../policy/clock.ts';
import type { BreakerEvent, Failure, FailureReason, Logger } from '../../policy/events.ts';
import type { BackoffRuleOptions, StatusMatcher } from '../../policy/options.ts';
import type { Telemetry } from '../../policy/telemetry.ts';
import type { Limits } from '../queue/limits.ts';
import type { Store } from '../stores/store.ts';

/** What can be reported: any JSON object with an `id`. */
export interface Instance {
  id: string | number;
}

/** The type of instances when none is given. */
export type AnyInstance = Instance & Record<string, unknown>;

/** The final failure of a report. `error` holds the last error's text. */
export interface ReportFailure extends Failure {
  key: string;
  instanceId: string | number;
  /** The reporter's `name`. */
  queue: string;
  /** What the command line needs to reach the store, such as `--path '/data/outbox.db'`. It holds no credentials. */
  storeFlags?: string;
}

/** Says that a queue has stalled, or that it delivers again. */
export interface StallNotice extends ReporterStats {
  state: 'stalled' | 'ok';
  /** The reporter's `name`. */
  queue: string;
  /** Without credentials, query or fragment. */
  url: string;
  /** When the queue stopped moving, in milliseconds since the epoch. */
  since: number;
  /** The cause. */
  status?: number;
  error?: string;
  /** The reporter's `owner`, if that is text. */
  owner?: string;
  storeFlags?: string;
}

export interface PendingReport<T = AnyInstance> {
  key: string;
  instance: T;
  /** Scheduled tries made. */
  attempts: number;
  /** Milliseconds since the epoch. A report behind another of its id waits for that one too. */
  nextTryAt: number;
  /** Why the last try failed. */
  status?: number;
  error?: string;
}

export interface DeadLetter<T = AnyInstance> {
  key: string;
  instance: T;
  attempts: number;
  reason: FailureReason;
  status?: number;
  /** The last error, as text without secrets. */
  error?: string;
  /** The first 1 kB of the refusing response, without the request's credentials. */
  detail?: string;
  owner?: string;
  /** Milliseconds since the epoch. */
  reportedAt: number;
  diedAt: number;
}

export interface ReporterStats {
  pending: number;
  dead: number;
  /** The age of the oldest pending report in milliseconds, or 0 with none. */
  oldestAge: number;
}

export interface ReporterHealth extends ReporterStats {
  /** `retrying`: a pending report has failed or is throttled. `stalled`: the queue has not moved for `stalled.after`. */
  state: 'ok' | 'retrying' | 'stalled' | 'paused';
  /** Why the queue is retrying or stalled, such as `HTTP 429`. */
  cause?: string;
  /** The end of a wait that the backend asked for, in milliseconds since the epoch. `resume()` ends it sooner. */
  throttledUntil?: number;
  /** Milliseconds since the epoch. */
  lastDeliveredAt?: number;
  /** The latest failure as text, such as `HTTP 401`. It stays after a recovery. */
  lastError?: string;
  /** Dead letters whose alert has not gone out. */
  owedAlerts: number;
}

export interface ReportOptions {
  /** A schedule for this report alone. It is stored, so it cannot be a function. */
  backoff?: Exclude<BackoffInput, (...args: never[]) => unknown>;
  /** Puts off the first try, and with it the later reports of this id. */
  delay?: Duration;
  /**
   * With `postgresStore`: the report exists if and only if this transaction commits. It is one of pg, postgres.js,
   * Drizzle, Kysely, Knex, Prisma or TypeORM, or a function that runs SQL in one.
   */
  transaction?: object | ((sql: string, parameters: string[]) => unknown);
}

/** Picks the dead letters that fit every member. */
export interface RedriveFilter {
  /** Those that died then or later: a date, milliseconds since the epoch, or a time ago such as `'2h'`. */
  since?: Date | number | string;
  status?: StatusMatcher | readonly StatusMatcher[];
  reason?: FailureReason;
}

/** A report that a request is about to carry. */
export interface OutgoingReport<T> {
  key: string;
  reportedAt: number;
  instance: T;
}

type HeadersOption = RequestInit['headers'];

export interface ReportEvent<T> {
  key: string;
  instance: T;
  /** Scheduled tries made, this one included. */
  attempt: number;
  /** Milliseconds since the report was made. */
  elapsed: number;
  status?: number;
  lastError?: Error;
}

/** Watches reports. A method that throws or hangs changes nothing. */
export interface ReporterListener<T = AnyInstance> {
  /** Before a report is stored. Returning `false` makes `report()` reject with a `VetoError`. A veto has to be synchronous. */
  onStart?(event: ReportEvent<T>): unknown;
  onError?(event: ReportEvent<T>): unknown;
  onRetry?(event: ReportEvent<T> & { delay: number }): unknown;
  /** The same as `onDelivered`, for listeners that also serve a client. */
  onSuccess?(event: ReportEvent<T>): unknown;
  onDelivered?(event: ReportEvent<T>): unknown;
  /** When a report is delivered or dead. */
  onEnd?(event: ReportEvent<T> & { result: 'succeeded' | 'failed'; failure?: ReportFailure }): unknown;
  onBreaker?(event: BreakerEvent): unknown;
}

/** What `createReporter` and `createBullmqReporter` have in common. */
export interface DeliveryOptions<T> {
  /** Where reports are POSTed. It may be relative to the client's `baseUrl`. */
  url: string | URL;
  /** Its timeout, breaker, headers and fetch apply; its retries, log and alert do not. Default: the global fetch, with a client's default timeout. */
  client?: ResilientClient;
  /** Read for each request, outside the async context of whoever reported, and never stored. */
  headers?: HeadersOption | ((reports: OutgoingReport<T>[]) => HeadersOption | Promise<HeadersOption>);
  /** Its end is the final failure. Default: exponential from 2s, ×2, at most 10m, 20 retries, equal jitter. */
  backoff?: BackoffInput;
  /** Gives some failures waits of their own. The first rule that fits wins, and `backoff` still sets the last try. */
  backoffOn?: readonly BackoffRuleOptions[];
  /** The statuses that are tried again. Default: 401, 403, 404, 405, 408, 409, 425, 429 and 5xx. */
  retryOn?: { statuses?: readonly StatusMatcher[] };
  /** The queue within the store. Default: the URL without query and credentials. */
  name?: string;
  /** Requests at once. Default: 16. */
  concurrency?: number;
  /** No stretch of `per` holds more than `limit` requests from this reporter. Default: none. */
  rate?: { limit: number; per: Duration } | false;
  /** How long a request may wait for its answer. Default: the client's, or else 10s and more for a large body. */
  timeout?: Duration | false;
  /** How long a dead sender's claim blocks others. Default: 30s. */
  lease?: Duration;
  /** Whether a response is a delivery. Default: any 2xx but an HTML page. */
  accept?: (response: Response) => boolean | Promise<boolean>;
  /** Signs each request by Standard Webhooks. A secret is base64, with or without `whsec_` before it. A list gives one signature for each secret, for rotation. */
  sign?: { secret: string | readonly string[] } | false;
  /** Whom a dead letter concerns. */
  owner?: string | ((instance: T) => string | undefined);
  /** Called for each dead letter, and again later if it throws or rejects. */
  alert?: ((failure: ReportFailure) => unknown) | false;
  /** When the queue has not moved for `after` (default: 5m), a warning is logged and `alert` is told. */
  stalled?: { after?: Duration; alert?: ((notice: StallNotice) => unknown) | false } | false;
  /** `otel()`, from `resilient-client/otel`. */
  telemetry?: Telemetry | false;
  /** Gets a line per dead letter, unless they flood, and warnings. Default: `console`. */
  logger?: Logger | false;
  listeners?: ReporterListener<T> | readonly ReporterListener<T>[];
  /** Default: the system's time and timers. */
  clock?: Clock;
  /** The source of jitter. Default: `Math.random`. */
  random?: () => number;
}

export interface ReporterOptions<T = AnyInstance> extends DeliveryOptions<T> {
  /** The SQLite file. Browsers ignore it. Default: `.resilient-client/outbox.db`. */
  path?: string;
  /** `postgresStore()`, or `memoryStore()` for tests. Default: SQLite in Node, IndexedDB in browsers. */
  store?: Store;
  /** Sends arrays of `{ key, reportedAt, instance }`. `true` takes the defaults. Default: off. */
  batch?:
    | {
        /** Reports per request. Default: 100. */
        size?: number;
        /** How long a batch may wait to fill. Default: 100ms. */
        wait?: Duration;
        /** The size of its reports. A larger report goes alone. Default: 1,000,000. */
        bytes?: number;
      }
    | boolean;
  /** `false` makes this process send only within `flush()`, for when a worker runs elsewhere. Default: true. */
  worker?: boolean;
  /** `'latest'`: a new report replaces the waiting ones of its id. Default: `'all'`. */
  keep?: 'all' | 'latest';
  /** In a browser, has the service worker deliver after the last tab has closed. Default: false. */
  backgroundSync?: boolean;
  /** Past a limit `report()` rejects. Nothing stored is evicted. */
  limits?: Limits;
}

export interface Reporter<T = AnyInstance> {
  /** Resolves once the report is stored durably. From then on it is delivered, or kept as a dead letter. */
  report(instance: T, options?: ReportOptions): Promise<{ key: string }>;
  report(instance: T): Promise<{ key: string }>;
  /** Tries what is pending now, without spending scheduled tries. After `timeout` it resolves with what is left. */
  flush(options?: { timeout?: Duration }): Promise<ReporterStats>;
  stats(): Promise<ReporterStats>;
  health(): Promise<ReporterHealth>;
  pending(): AsyncIterable<PendingReport<T>>;
  /** Stops every process from sending, also across restarts. Reports are still accepted. */
  pause(): Promise<void>;
  /** Ends a pause, and a wait that the backend asked for. */
  resume(): Promise<void>;
  /** Makes pending reports dead letters, which frees their ids. One that is being sent is passed over. Resolves with their number. */
  skip(keys: readonly string[]): Promise<number>;
  deadLetters(): AsyncIterable<DeadLetter<T>>;
  /** Sends dead letters again, all of them by default, on a fresh schedule. Resolves with their number. */
  redrive(which?: readonly string[] | RedriveFilter): Promise<number>;
  /** Drops dead letters. Resolves with their number. */
  discard(keys: readonly string[]): Promise<number>;
  /** Makes first tries and waits for sends under way, up to `timeout` (default: 10s), and says what remains stored. */
  close(options?: { timeout?: Duration }): Promise<ReporterStats>;
  [Symbol.asyncDispose](): Promise<void>;
}
