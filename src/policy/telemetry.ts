import type { Clock } from './clock.ts';
import type { CallResult, Failure } from './events.ts';

/** What observers and telemetry write down about a call, for each other. The engine reads none of it. */
export interface CallNotes {
  result?: CallResult;
  /** Set once the call is given up. */
  failure?: Failure;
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

export interface QueueLevels {
  pending: number;
  dead: number;
  oldestAge: number;
}

/** What `otel()` from `resilient-client/otel` gives. Its methods are internal, and may change. */
export interface Telemetry {
  traceCall<T>(call: TracedCall, run: () => Promise<T>): Promise<T>;
  traceAttempt<T extends AttemptSummary>(call: TracedCall, run: () => Promise<T>): Promise<T>;
  /** The active trace context, to be stored with a report. */
  currentTrace(): string | undefined;
  traceDelivery<T extends { kind: string }>(
    queue: string,
    traces: (string | undefined)[],
    run: () => Promise<T>,
  ): Promise<T>;
  /** The `fetch` and `explain` of a new client, for a reporter that was given none. */
  createClient(clock?: Clock): object;
  /** Returns how to stop. */
  watchQueue(queue: string, read: () => Promise<QueueLevels>): () => void;
}
