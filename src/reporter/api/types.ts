import type { Duration } from '../../backoff/duration.ts';
import type { BackoffInput } from '../../backoff/types.ts';
import type { BasePolicyOptions } from '../../engine/options.ts';
import type { ResilientClient } from '../../http/client.ts';
import type { Fetch } from '../../http/plain-fetch.ts';
import type { BreakerEvent, Failure, FailureReason, Logger, RetryContext } from '../../policy/events.ts';
import type { BackoffRuleOptions, ErrorMatcher, RateOptions, StatusMatcher } from '../../policy/options.ts';
import type { Limits } from '../queue/limits.ts';
import type { Store } from '../stores/store.ts';

/** What can be reported: any JSON object with an `id`. */
export interface Instance {
  /** Reports with the same id arrive in the order in which they were made. */
  id: string | number;
}

/** The type of instances when none is given. */
export type AnyInstance = Instance & Record<string, unknown>;

interface Stored {
  /** The report's key, which is sent as its `Idempotency-Key`. */
  key: string;
}

interface WithInstance<T> extends Stored {
  /** The object that was passed to `report()`. */
  instance: T;
}

/** The final failure of a report, as `alert` gets it. `error` is rebuilt from the last error's stored text. */
export interface ReportFailure extends Failure, Stored {
  /** The `id` of what was reported. */
  instanceId: string | number;
  /** The reporter's `name`. */
  queue: string;
  /** The flags with which the command line reaches the store, such as `--path /data/outbox.db`. No credentials. */
  storeFlags?: string;
}

/** What `stalled.alert` gets when a queue stalls, and when it delivers again. */
export interface StallNotice extends ReporterStats {
  /** `'stalled'` when the stall is detected, and `'ok'` when the queue delivers again. */
  state: 'stalled' | 'ok';
  /** The reporter's `name`. */
  queue: string;
  /** The reporter's `url` without credentials, query or fragment. With `send`, it is the queue's name. */
  url: string;
  /** When the queue stopped moving, in milliseconds since the epoch. */
  since: number;
  /** The status that has stalled the queue, if one has. */
  status?: number;
  /** The cause as text, if a status alone does not explain the stall. */
  error?: string;
  /** The `id` of the stuck reports, if they all have the same one. */
  instanceId?: string | number;
  /** The owner of the instance `instanceId`, or else the reporter's `owner`, unless that is a function. */
  owner?: string;
  /** The flags with which the command line reaches the store. They hold no credentials. */
  storeFlags?: string;
}

/** A report that is waiting, or is being sent. */
export interface PendingReport<T = AnyInstance> extends WithInstance<T> {
  /** The number of scheduled tries made so far. Early tries, as by `flush()`, do not count. */
  attempts: number;
  /** When the next try is due, in milliseconds since the epoch. It also waits for earlier reports with its `id`. */
  nextTryAt: number;
  /** The last try's HTTP status. If that try made no request, this is the queue's last status, as `error` says. */
  status?: number;
  /** The last error, as text without secrets. */
  error?: string;
}

/** A report that was given up. It is kept until it is redriven or discarded. */
export interface DeadLetter<T = AnyInstance> extends WithInstance<T> {
  /** The number of scheduled tries made. Early tries, as by `flush()`, do not count. */
  attempts: number;
  /** Why it was given up. */
  reason: FailureReason;
  /** The last response's status, if there was one. */
  status?: number;
  /** The last error, as text without secrets. */
  error?: string;
  /** The first 1 kB of the failed response's body, with the request's credentials removed. */
  detail?: string;
  /** Who is responsible for the report, from the `owner` option. */
  owner?: string;
  /** When the report was made, in milliseconds since the epoch. */
  reportedAt: number;
  /** When it was given up, in milliseconds since the epoch. */
  diedAt: number;
  /** Whether a later report has the same `id`, so that a redrive could overwrite newer state. Unset on BullMQ. */
  superseded?: boolean;
}

/** The counts of a queue. */
export interface ReporterStats {
  /** Reports that are waiting, or are being sent. */
  pending: number;
  /** Dead letters. */
  dead: number;
  /** The age of the oldest pending report in milliseconds, or 0 with none. */
  oldestAge: number;
}

/** A queue's counts, whether it is delivering, and if not, why. */
export interface ReporterHealth extends ReporterStats {
  /** `retrying`: a pending report has failed or is throttled. `stalled`: no progress for `stalled.after`. */
  state: 'ok' | 'retrying' | 'stalled' | 'paused';
  /** Why the queue is retrying or stalled, such as `HTTP 429` or `offline`. */
  cause?: string;
  /** The end of a wait that the backend asked for, in milliseconds since the epoch. `resume()` ends it sooner. */
  throttledUntil?: number;
  /** When a report was last delivered, in milliseconds since the epoch. */
  lastDeliveredAt?: number;
  /** The latest failure as text, such as `HTTP 401`. It stays after a recovery. */
  lastError?: string;
  /** The number of dead letters whose alert has not been sent yet. */
  owedAlerts: number;
  /** Dead letters that are not superseded, and so still need a person. On BullMQ it equals `dead`. */
  unresolved: number;
}

/** The options of `report`. */
export interface ReportOptions {
  /** A schedule for this report alone. It is stored, so it cannot be a function. */
  backoff?: Exclude<BackoffInput, (...args: never[]) => unknown>;
  /** Postpones the first try. Later reports with the same `id` wait behind this one. */
  delay?: Duration;
  /**
   * With `postgresStore`: the report is stored if and only if this transaction commits. Pass a transaction of pg,
   * postgres.js, Drizzle, Kysely, Knex, Prisma or TypeORM, or a function that runs SQL in your transaction.
   */
  transaction?: object | ((sql: string, parameters: string[]) => unknown);
}

/** Selects the dead letters that match every member given. */
export interface DeadLetterFilter {
  /** Dead letters of this instance. `4711` and `'4711'` are two ids. */
  id?: string | number;
  /** Dead letters given up at or after this time: a date, epoch milliseconds, or a time ago such as `'2h'`. */
  since?: Date | number | string;
  /** Dead letters whose last status was this one, or in a class such as `'5xx'`. */
  status?: StatusMatcher | readonly StatusMatcher[];
  /** Dead letters that were given up for this reason. */
  reason?: FailureReason;
  /** `true`: dead letters whose `id` has a later report. `false`: the others. On BullMQ this filter is an error. */
  superseded?: boolean;
}

/** A report that is about to be sent, as the `headers` function gets it. */
export interface OutgoingReport<T> extends WithInstance<T> {
  /** When the report was made, in milliseconds since the epoch. */
  reportedAt: number;
}

type HeadersOption = RequestInit['headers'];

/** The event that a reporter's listeners receive. */
export interface ReportEvent<T> extends WithInstance<T> {
  /** Scheduled tries made, this one included. */
  attempt: number;
  /** Milliseconds since the report was made. */
  elapsed: number;
  /** The last response's status, if there was one. */
  status?: number;
  /** The last try's error. Unset if the try succeeded, or if `status` alone says why it failed. */
  lastError?: Error;
}

/** Callbacks for each step of a report. A method that throws or hangs does not affect delivery. */
export interface ReporterListener<T = AnyInstance> {
  /** Before a report is stored. Return `false`, synchronously, to make `report()` reject with a `VetoError`. */
  onStart?(event: ReportEvent<T>): unknown;
  /** After each failed try. */
  onError?(event: ReportEvent<T>): unknown;
  /** When another try is scheduled. */
  onRetry?(
    event: ReportEvent<T> & {
      /** The wait, in milliseconds. */
      delay: number;
    },
  ): unknown;
  /** The same as `onDelivered`, for listeners that also serve a client. */
  onSuccess?(event: ReportEvent<T>): unknown;
  /** When the backend has taken a report. */
  onDelivered?(event: ReportEvent<T>): unknown;
  /** When a report is delivered or dead. */
  onEnd?(
    event: ReportEvent<T> & {
      /** `'failed'` for a dead letter. */
      result: 'succeeded' | 'failed';
      /** Set for a dead letter. */
      failure?: ReportFailure;
    },
  ): unknown;
  /** When the backend is found to be down, or up again. */
  onBreaker?(event: BreakerEvent): unknown;
}

/** What `createReporter` and `createBullmqReporter` have in common. */
export interface DeliveryOptions<T> extends Pick<
  BasePolicyOptions<RetryContext, never>,
  'telemetry' | 'clock' | 'random'
> {
  /** Where reports are POSTed. It may be relative to the client's `baseUrl`. */
  url: string | URL;
  /**
   * A client, or any fetch of this library, to send through. Its timeout, breaker, headers and fetch apply, but not its
   * retries or failure log. Default: the global fetch, with a client's default timeout.
   */
  client?: ResilientClient | Fetch;
  /** Request headers, never stored. A function runs for each request, outside the async context of `report()`. */
  headers?: HeadersOption | ((reports: OutgoingReport<T>[]) => HeadersOption | Promise<HeadersOption>);
  /**
   * The waits between tries. When they run out, the report becomes a dead letter. Default: exponential from 2s, ×2, at
   * most 10m, 20 retries, equal jitter.
   */
  backoff?: BackoffInput;
  /** Separate waits for certain failures. The first matching rule wins; `backoff` still sets the number of tries. */
  backoffOn?: readonly BackoffRuleOptions[];
  /** The statuses that are tried again. Default: 401, 403, 404, 405, 408, 409, 425, 429 and 5xx. */
  retryOn?: {
    /** Numbers, or a class such as `'5xx'`. */
    statuses?: readonly StatusMatcher[];
    /** Errors that make a report a dead letter at once: classes, names or codes. */
    exclude?: readonly ErrorMatcher[];
  };
  /** The queue within the store. Default: the URL without query and credentials. */
  name?: string;
  /** The most requests that this reporter has in flight at once. Default: 16. */
  concurrency?: number;
  /** Limits this reporter to `limit` requests in any period of length `per`. Default: no limit. */
  rate?: RateOptions | false;
  /** How long a request may wait for its answer. Default: the client's, or else 10s and more for a large body. */
  timeout?: Duration | false;
  /** How long the reports claimed by a sender that died stay blocked for other senders. Default: 30s. */
  lease?: Duration;
  /** Decides whether a response counts as a delivery. Default: any 2xx except an HTML page. */
  accept?: (response: Response) => boolean | Promise<boolean>;
  /** Signs each request as Standard Webhooks specifies. A list of secrets gives one signature each, for rotation. */
  sign?:
    | {
        /** Base64, with or without the prefix `whsec_`. `openssl rand -base64 32` makes one. */
        secret: string | readonly string[];
      }
    | false;
  /** Who is responsible for a dead letter, as named in alerts. Default: the `owner` that `client` has for the URL. */
  owner?: string | ((instance: T) => string | undefined);
  /** Called for each dead letter, and retried if it throws or rejects. Default: `client`'s `alert` for the URL. */
  alert?: ((failure: ReportFailure) => unknown) | false;
  /** When the queue has not moved for `after` (default: 5m), a warning is logged and `stalled.alert` is called. */
  stalled?:
    | {
        /** How long the queue may make no progress before it counts as stalled. Default: 5m. */
        after?: Duration;
        /** Called once when the queue stalls, and once when it delivers again. */
        alert?: ((notice: StallNotice) => unknown) | false;
      }
    | false;
  /** Gets a line per dead letter, and warnings. Default: `console`. */
  logger?: Logger | false;
  /** Objects whose methods are called at each step of a report. */
  listeners?: ReporterListener<T> | readonly ReporterListener<T>[];
}

/** The options of `createReporter`. */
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
        /** The most bytes of reports per request. A larger report is sent alone. Default: 1,000,000. */
        bytes?: number;
      }
    | boolean;
  /** `false` makes this process send only within `flush()`, for when a worker runs elsewhere. Default: true. */
  worker?: boolean;
  /** `'latest'`: a new report replaces the waiting ones of its id. Default: `'all'`. */
  keep?: 'all' | 'latest';
  /** In a browser, lets a service worker deliver reports after the last tab has closed. Default: false. */
  backgroundSync?: boolean;
  /** Past a limit `report()` rejects. Nothing stored is evicted. */
  limits?: Limits;
}

interface TimeoutOption {
  /** The longest time to wait. Reports that are not delivered by then stay stored. */
  timeout?: Duration;
}

/** One queue of reports, and its sender. */
export interface Reporter<T = AnyInstance> {
  /** Resolves once the report is stored durably. From then on it is delivered, or kept as a dead letter. */
  report(instance: T, options?: ReportOptions): Promise<Stored>;
  /** Stores a report durably, without options. This overload lets `report` be a callback of `map`. */
  report(instance: T): Promise<Stored>;
  /** Tries all pending reports now; early tries use no retries. Resolves with what is left, even on `timeout`. */
  flush(options?: TimeoutOption): Promise<ReporterStats>;
  /** Counts the pending reports and the dead letters. */
  stats(): Promise<ReporterStats>;
  /** The queue's counts, whether it is delivering, and if not, why. */
  health(): Promise<ReporterHealth>;
  /** Calls `listener` soon, and whenever the counts, state or cause change. Returns an unsubscribe function. */
  subscribe(listener: (health: ReporterHealth) => unknown): () => void;
  /** The pending reports, the oldest first. */
  pending(filter?: {
    /** Only reports with this `id`. */
    id?: string | number;
  }): AsyncIterable<PendingReport<T>>;
  /** Stops every process from sending, also across restarts. Reports are still accepted. */
  pause(): Promise<void>;
  /** Ends a `pause()`, and any wait that the backend asked for. One waiting report is tried at once. */
  resume(): Promise<void>;
  /**
   * Turns pending reports into dead letters, which unblocks later reports with their `id`. Ignores reports that are
   * being sent. Resolves with the number skipped.
   */
  skip(keys: readonly string[]): Promise<number>;
  /**
   * Drops pending reports for good, with no dead letter and no alert. Ignores reports that are being sent. Resolves
   * with the number dropped.
   */
  cancel(keys: readonly string[]): Promise<number>;
  /** The reports that were given up. */
  deadLetters(filter?: DeadLetterFilter): AsyncIterable<DeadLetter<T>>;
  /** Sends dead letters again, all of them by default, on a fresh schedule. Resolves with their number. */
  redrive(which?: readonly string[] | DeadLetterFilter): Promise<number>;
  /** Sends the dead letters with these keys again, except superseded ones. Resolves with the number redriven. */
  redrive(
    keys: readonly string[],
    filter: {
      /** Leaves alone a dead letter whose id has a later report. */
      superseded: false;
    },
  ): Promise<number>;
  /** Drops the dead letters with these keys, or those that match a non-empty filter. Resolves with their number. */
  discard(which: readonly string[] | DeadLetterFilter): Promise<number>;
  /**
   * Makes the tries that are due, waits for requests in flight up to `timeout` (default: 10s), and releases the store.
   * Resolves with the counts of what remains stored.
   */
  close(options?: TimeoutOption): Promise<ReporterStats>;
  /** Calls `close()`, for `await using`. */
  [Symbol.asyncDispose](): Promise<void>;
}
