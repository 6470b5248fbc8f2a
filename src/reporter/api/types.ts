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
  /** What was reported. */
  instance: T;
}

/** The final failure of a report. `error` holds the last error's text. */
export interface ReportFailure extends Failure, Stored {
  /** The `id` of what was reported. */
  instanceId: string | number;
  /** The reporter's `name`. */
  queue: string;
  /** What the command line needs to reach the store, such as `--path /data/outbox.db`. It holds no credentials. */
  storeFlags?: string;
}

/** Says that a queue has stalled, or that it delivers again. */
export interface StallNotice extends ReporterStats {
  /** `'ok'` says that the queue delivers again. */
  state: 'stalled' | 'ok';
  /** The reporter's `name`. */
  queue: string;
  /** Without credentials, query or fragment. With `send`, it is the queue's name. */
  url: string;
  /** When the queue stopped moving, in milliseconds since the epoch. */
  since: number;
  /** The status that has stalled the queue, if one has. */
  status?: number;
  /** The cause as text, where no status tells it. */
  error?: string;
  /** Set if all the reports that are stuck have one `id`. */
  instanceId?: string | number;
  /** The owner of that instance, or else the reporter's `owner`, if that is text. */
  owner?: string;
  /** What the command line needs to reach the store. It holds no credentials. */
  storeFlags?: string;
}

/** A report that is waiting, or is being sent. */
export interface PendingReport<T = AnyInstance> extends WithInstance<T> {
  /** Scheduled tries made. */
  attempts: number;
  /** Milliseconds since the epoch. A report behind another of its id waits for that one too. */
  nextTryAt: number;
  /** Why the last try failed. After a try without a request, `error` says that it is the queue's last error. */
  status?: number;
  /** The last error, as text without secrets. */
  error?: string;
}

/** A report that was given up. It is kept until it is redriven or discarded. */
export interface DeadLetter<T = AnyInstance> extends WithInstance<T> {
  /** Scheduled tries made. */
  attempts: number;
  /** Why it was given up. */
  reason: FailureReason;
  /** The last response's status, if there was one. */
  status?: number;
  /** The last error, as text without secrets. */
  error?: string;
  /** The first 1 kB of the refusing response, without the request's credentials. */
  detail?: string;
  /** Whom it concerns. */
  owner?: string;
  /** Milliseconds since the epoch. */
  reportedAt: number;
  /** When it was given up, in milliseconds since the epoch. */
  diedAt: number;
  /** Whether a later report of its id has been made, whose state a redrive could overwrite. BullMQ cannot tell. */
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

/** Whether a queue moves, and why not. */
export interface ReporterHealth extends ReporterStats {
  /** `retrying`: a pending report has failed or is throttled. `stalled`: the queue has not moved for `stalled.after`. */
  state: 'ok' | 'retrying' | 'stalled' | 'paused';
  /** Why the queue is retrying or stalled, such as `HTTP 429` or `offline`. */
  cause?: string;
  /** The end of a wait that the backend asked for, in milliseconds since the epoch. `resume()` ends it sooner. */
  throttledUntil?: number;
  /** Milliseconds since the epoch. */
  lastDeliveredAt?: number;
  /** The latest failure as text, such as `HTTP 401`. It stays after a recovery. */
  lastError?: string;
  /** Dead letters whose alert has not gone out. */
  owedAlerts: number;
  /** Dead letters that are not superseded, and so still need a person. On BullMQ it equals `dead`. */
  unresolved: number;
}

/** The options of `report`. */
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
export interface DeadLetterFilter {
  /** Dead letters of this instance. `4711` and `'4711'` are two ids. */
  id?: string | number;
  /** Dead letters that died then or later: a date, milliseconds since the epoch, or a time ago such as `'2h'`. */
  since?: Date | number | string;
  /** Dead letters whose last status was this one, or in a class such as `'5xx'`. */
  status?: StatusMatcher | readonly StatusMatcher[];
  /** Dead letters that were given up for this reason. */
  reason?: FailureReason;
  /** Dead letters whose id has a later report, or with `false`, has none. BullMQ refuses it. */
  superseded?: boolean;
}

/** A report that a request is about to carry. */
export interface OutgoingReport<T> extends WithInstance<T> {
  /** Milliseconds since the epoch. */
  reportedAt: number;
}

type HeadersOption = RequestInit['headers'];

/** What a reporter's listeners are told. */
export interface ReportEvent<T> extends WithInstance<T> {
  /** Scheduled tries made, this one included. */
  attempt: number;
  /** Milliseconds since the report was made. */
  elapsed: number;
  /** The last response's status, if there was one. */
  status?: number;
  /** Why the last try failed, if it got no response. */
  lastError?: Error;
}

/** Watches reports. A method that throws or hangs changes nothing. */
export interface ReporterListener<T = AnyInstance> {
  /** Before a report is stored. Returning `false` makes `report()` reject with a `VetoError`. A veto has to be synchronous. */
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
  /** A client, or any fetch of this library. Its timeout, breaker, headers and fetch apply; its retries and log do not. Default: the global fetch, with a client's default timeout. */
  client?: ResilientClient | Fetch;
  /** Read for each request, outside the async context of whoever reported, and never stored. */
  headers?: HeadersOption | ((reports: OutgoingReport<T>[]) => HeadersOption | Promise<HeadersOption>);
  /**
   * The waits between tries. When they end, the report is a dead letter. Default: exponential from 2s, ×2, at most 10m,
   * 20 retries, equal jitter.
   */
  backoff?: BackoffInput;
  /** Gives some failures waits of their own. The first rule that fits wins, and `backoff` still sets the last try. */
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
  /** Requests at once. Default: 16. */
  concurrency?: number;
  /** No stretch of `per` holds more than `limit` requests from this reporter. Default: none. */
  rate?: RateOptions | false;
  /** How long a request may wait for its answer. Default: the client's, or else 10s and more for a large body. */
  timeout?: Duration | false;
  /** How long a dead sender's claim blocks others. Default: 30s. */
  lease?: Duration;
  /** Whether a response is a delivery. Default: any 2xx but an HTML page. */
  accept?: (response: Response) => boolean | Promise<boolean>;
  /** Signs each request by Standard Webhooks. A secret is base64, with or without `whsec_` before it. A list gives one signature for each secret, for rotation. */
  sign?:
    | {
        /** Base64, such as `openssl rand -base64 32` gives. */
        secret: string | readonly string[];
      }
    | false;
  /** Whom a dead letter concerns. Default: the `owner` that `client` has for the URL. */
  owner?: string | ((instance: T) => string | undefined);
  /** Called for each dead letter, and again later if it throws or rejects. Default: the `alert` that `client` has for the URL. */
  alert?: ((failure: ReportFailure) => unknown) | false;
  /** When the queue has not moved for `after` (default: 5m), a warning is logged and `alert` is told. */
  stalled?:
    | {
        /** How long the queue may stand still. Default: 5m. */
        after?: Duration;
        /** Told once of a stall, and once of its end. */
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

interface TimeoutOption {
  /** The longest that it may take. What is left by then stays stored. */
  timeout?: Duration;
}

/** One queue of reports, and its sender. */
export interface Reporter<T = AnyInstance> {
  /** Resolves once the report is stored durably. From then on it is delivered, or kept as a dead letter. */
  report(instance: T, options?: ReportOptions): Promise<Stored>;
  /** The same, in the form that fits as a callback of `map`. */
  report(instance: T): Promise<Stored>;
  /** Tries what is pending now, without spending scheduled tries. After `timeout` it resolves with what is left. */
  flush(options?: TimeoutOption): Promise<ReporterStats>;
  /** Counts the pending reports and the dead letters. */
  stats(): Promise<ReporterStats>;
  /** The counts, with whether the queue moves and why not. */
  health(): Promise<ReporterHealth>;
  /** Calls `listener` with the health soon, and whenever the counts, the state or the cause change. Returns how to stop. */
  subscribe(listener: (health: ReporterHealth) => unknown): () => void;
  /** The pending reports, the oldest first. */
  pending(filter?: {
    /** Only those of this instance. */
    id?: string | number;
  }): AsyncIterable<PendingReport<T>>;
  /** Stops every process from sending, also across restarts. Reports are still accepted. */
  pause(): Promise<void>;
  /** Ends a pause, and a wait that the backend asked for. One waiting report is tried at once. */
  resume(): Promise<void>;
  /** Makes pending reports dead letters, which frees their ids. One that is being sent is passed over. Resolves with their number. */
  skip(keys: readonly string[]): Promise<number>;
  /** Drops pending reports for good, with no dead letter and no alert. One that is being sent is passed over. Resolves with their number. */
  cancel(keys: readonly string[]): Promise<number>;
  /** The reports that were given up. */
  deadLetters(filter?: DeadLetterFilter): AsyncIterable<DeadLetter<T>>;
  /** Sends dead letters again, all of them by default, on a fresh schedule. Resolves with their number. */
  redrive(which?: readonly string[] | DeadLetterFilter): Promise<number>;
  /** The same for those of these dead letters that are not superseded. */
  redrive(
    keys: readonly string[],
    filter: {
      /** Leaves alone a dead letter whose id has a later report. */
      superseded: false;
    },
  ): Promise<number>;
  /** Drops the dead letters with these keys, or those that fit a filter, which must not be empty. Resolves with their number. */
  discard(which: readonly string[] | DeadLetterFilter): Promise<number>;
  /** Makes first tries and waits for sends under way, up to `timeout` (default: 10s), and says what remains stored. */
  close(options?: TimeoutOption): Promise<ReporterStats>;
  /** Calls `close()`, for `await using`. */
  [Symbol.asyncDispose](): Promise<void>;
}
