import type { Duration } from '../backoff/duration.ts';
import type { BackoffInput } from '../backoff/types.ts';
import type { ResilientClient } from '../http/client.ts';
import type { Clock } from '../policy/clock.ts';
import type { BreakerEvent, Failure, FailureReason, Logger } from '../policy/events.ts';
import type { Limits } from './limits.ts';
import type { Store } from './stores/store.ts';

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
}

export interface DeadLetter<T = AnyInstance> {
  key: string;
  instance: T;
  attempts: number;
  reason: FailureReason;
  status?: number;
  /** The last error, as text without secrets. */
  error?: string;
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
  /** Before a report is stored. Returning `false` makes `report()` reject with a `VetoError`. */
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

/** What the embedded and the BullMQ reporter have in common. */
export interface DeliveryOptions<T> {
  /** Where reports are POSTed. It may be relative to the client's `baseUrl`. */
  url: string | URL;
  /** Its timeout, breaker, headers and fetch apply; its retries, log and alert do not. Default: a new client. */
  client?: ResilientClient;
  /** Read at send time, and never stored. */
  headers?: RequestInit['headers'] | (() => RequestInit['headers'] | Promise<RequestInit['headers']>);
  /** Its end is the final failure. Default: exponential from 2s, ×2, at most 10m, 20 retries, equal jitter. */
  backoff?: BackoffInput;
  /** The queue within the store. Default: the URL without query and credentials. */
  name?: string;
  /** Requests at once. Default: 16. */
  concurrency?: number;
  /** How long a dead sender's claim blocks others. Default: 30s. */
  lease?: Duration;
  /** Whether a response is a delivery. Not asked about redirects or statuses that are tried again. Default: any 2xx. */
  accept?: (response: Response) => boolean | Promise<boolean>;
  /** Whom a dead letter concerns. */
  owner?: string | ((instance: T) => string | undefined);
  /** Called for each dead letter, and again later if it throws or rejects. */
  alert?: ((failure: ReportFailure) => unknown) | false;
  /** Gets one line per dead letter, and warnings. Default: `console`. */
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
  /** `memoryStore()`, for tests. Default: SQLite in Node, IndexedDB in browsers. */
  store?: Store;
  /** Sends arrays of `{ key, reportedAt, instance }`. Default: off. */
  batch?:
    | {
        /** Reports per request. Default: 100. */
        size?: number;
        /** How long a batch may wait to fill. Default: 100ms. */
        wait?: Duration;
      }
    | false;
  /** Past a limit `report()` rejects. Nothing stored is evicted. */
  limits?: Limits;
}

export interface Reporter<T = AnyInstance> {
  /** Resolves once the report is stored durably. From then on it is delivered, or kept as a dead letter. */
  report(instance: T): Promise<{ key: string }>;
  /** Tries what is pending now, without spending scheduled tries. After `timeout` it resolves with what is left. */
  flush(options?: { timeout?: Duration }): Promise<ReporterStats>;
  stats(): Promise<ReporterStats>;
  deadLetters(): AsyncIterable<DeadLetter<T>>;
  /** Sends dead letters again, all of them by default, on a fresh schedule. Resolves with their number. */
  redrive(keys?: readonly string[]): Promise<number>;
  /** Drops dead letters. Resolves with their number. */
  discard(keys: readonly string[]): Promise<number>;
  /** Waits up to `timeout` (default: 10s) for sends under way, and says what remains stored. */
  close(options?: { timeout?: Duration }): Promise<ReporterStats>;
  [Symbol.asyncDispose](): Promise<void>;
}
