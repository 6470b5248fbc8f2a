import type { Clock } from './clock.ts';
import type { CallResult, Failure, WaitReason } from './events.ts';

/** Notes on a call that observers, telemetry and a few features share. The core stages read none of them. */
export interface CallNotes {
  result?: CallResult;
  /** Set once the call is given up. */
  failure?: Failure;
  /** The wait that listeners were last told of. */
  waitsFor?: WaitReason;
  /** Set by telemetry, to hear of waits and breaker changes. */
  onEvent?: (name: 'wait' | 'breaker', value: number | string) => void;
}

/** What telemetry can see of a call. */
export interface TracedCall {
  readonly task: { readonly method?: string; readonly url?: string; describe?(): object };
  readonly policy: { readonly label: string };
  readonly attempts: number;
  readonly notes: CallNotes;
  readonly guards: readonly { readonly breakerState?: string }[];
}

export interface AttemptSummary {
  kind: string;
  status?: number;
  error?: unknown;
}

export interface TracedReport {
  key: string;
  extras?: { trace?: string };
}

export interface QueueLevels {
  state: string;
  /** Unset if the store cannot be read. `oldestAge` leaves out the time that reports wait for their own `delay`. */
  counts?: Record<'pending' | 'dead' | 'unresolved' | 'oldestAge', number>;
}

/** What `otel()` from `resilient-client/otel` gives. Its methods are internal, and may change. */
export interface Telemetry {
  traceCall<T>(call: TracedCall, run: () => Promise<T>): Promise<T>;
  traceAttempt<T extends AttemptSummary>(call: TracedCall, run: () => Promise<T>): Promise<T>;
  /** Notes the state of a base of `failover`, by its origin. */
  noteBase(origin: string, state: string): void;
  /** The active trace context, to be stored with a report. */
  currentTrace(): string | undefined;
  traceDelivery<T extends { kind: string }>(
    queue: string,
    reports: readonly TracedReport[],
    run: () => Promise<T>,
  ): Promise<T>;
  /** Counts a report's try. `lateness` is the time from report to delivery, without the report's own `delay`. */
  countTry(queue: string, result: 'delivered' | 'failed' | 'throttled' | 'dead', lateness: number): void;
  /** The `fetch` and `explain` of a new client, for a reporter that was given none. */
  createClient(clock?: Clock): object;
  /** Watches a queue's levels through `read`. Returns a function that stops watching. */
  watchQueue(queue: string, read: () => Promise<QueueLevels>): () => void;
}
