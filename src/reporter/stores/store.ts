import type { Limits } from '../queue/limits.ts';
import type { StateUpdate, QueueState, StateChange } from '../queue/queue-state.ts';
import type { Death, NewReport, Report, Verdict } from '../queue/records.ts';

/** `seq` numbers the reports of a queue in order, and is never used twice. */
export type Claimed = Report & {
  seq: number;
  bytes: number;
  /** Set by the sender: its clock's total step back at claim time. A WeakMap for this would slow every report. */
  steppedAtClaim?: number;
};

export type Waiting = Claimed & { nextTryAt: number };
export type Dead = Pick<Claimed, 'seq' | 'key' | 'id' | 'body' | 'reportedAt'> & {
  death: Death;
  /** Unset if the store cannot tell. */
  superseded?: boolean;
};
/** An alert that has not been sent. `body` is set only for a skipped report, whose owner is derived from it. */
export type OwedAlert = Omit<Dead, 'body'> & { body?: string; tries: number };

export interface Settlement {
  seq: number;
  /** The report's key. It lets a store that has renumbered its reports detect that `seq` is now another report's. */
  key?: string;
  verdict: Verdict;
}

/** The result of sending an alert. Without `retryAt`, it was sent. */
export interface AlertSettlement {
  seq: number;
  key?: string;
  retryAt?: number;
}

/** The seqs above `after`, up to and including `last`. */
export interface SeqRange {
  after: number;
  last: number;
}

/** Narrows a listing of pending reports. */
export interface PendingSearch {
  /** Instance ids, each encoded as JSON. */
  ids?: readonly string[];
  /** Leaves out the reports that still wait for their own `delay` at this time. */
  begunBy?: number;
}

export interface Redriven {
  count: number;
  /** How many of the dead letters that were asked for are superseded, whether they were redriven or not. */
  superseded: number;
}

/** A page of reports ends once it has this many bytes. */
export const PAGE_BYTES = 4 * 2 ** 20;
/** How many of the newest reports are looked through for one that was never sent. */
export const UNSENT_LOOKBACK = 200;

/** One atomic step of a sender: store its results, renew its leases, then claim up to `limit` more items. */
export interface RoundTrip<S> {
  holder: string;
  now: number;
  /** When the leases end. */
  until: number;
  settle: S[];
  renew: number[];
  limit: number;
}

export interface ReportRoundTrip extends RoundTrip<Settlement> {
  /** The most bytes of reports to claim. A single report may exceed it. */
  bytes?: number;
  /** Also claims the later reports of each claimed id, in order, right behind the first. */
  followers?: boolean;
  /** Claims first the newest report that has never been sent. */
  unsentFirst?: boolean;
  /** Reports count as due up to this time. Default: `now`. */
  dueBy?: number;
  /** If the due reports do not fill `limit`, claims reports in this range that are not yet due, in order. */
  sweep?: SeqRange;
  update?: StateUpdate;
}

export interface ReportAnswer {
  claimed: Claimed[];
  /** Whether `limit` or `bytes` ended the claim, so that more may be ready. */
  full: boolean;
  lost: number[];
  readyAt?: number;
  pending: number;
  state: QueueState;
  /** The time of the claim, if the store goes by a clock of its own. */
  now?: number;
}

export interface AlertRoundTrip extends RoundTrip<AlertSettlement> {
  /** Makes every unsent alert due now, unless it is leased. */
  hasten?: boolean;
}

export interface Summary {
  name: string;
  pending: number;
  dead: number;
  /** The highest seq given out. */
  last: number;
  /** When the first pending report was made. */
  oldest?: number;
  /** When a report can next be claimed. */
  readyAt?: number;
  hasFailed: boolean;
  state: QueueState;
}

/**
 * One queue in a store. Each method is atomic and durable when it resolves, also among processes, and rejects with an
 * `OutboxError`. Only the first pending report of an id can be claimed, and none while the queue is paused. A holder
 * whose lease was taken over can still settle a report as delivered; its other settlements are `lost`.
 */
export interface Outbox {
  /**
   * Returns, for each report, the error that refused it, if any. With `keepLatest`, a report replaces the unleased ones
   * of its id, and inherits their age and last failure.
   */
  add(
    reports: NewReport[],
    limits: Required<Limits>,
    now: number,
    keepLatest?: boolean,
  ): Promise<(Error | undefined)[]>;
  exchange(trip: ReportRoundTrip): Promise<ReportAnswer>;
  exchangeAlerts(trip: AlertRoundTrip): Promise<{ claimed: OwedAlert[]; readyAt?: number }>;
  /** `pending` and `dead` return one page. An empty page means that there are no more. */
  pending(range: SeqRange, limit: number, search?: PendingSearch): Promise<Waiting[]>;
  dead(range: SeqRange, limit: number): Promise<Dead[]>;
  /** Puts dead letters at the end of the queue, in their old order, and counts them. */
  redrive(keys: readonly string[], now: number, skipSuperseded?: boolean): Promise<Redriven>;
  discard(keys: readonly string[]): Promise<number>;
  /** Makes pending reports dead letters, and counts them. A report that is leased is passed over. */
  skip(keys: readonly string[], now: number): Promise<number>;
  /** Drops pending reports, and counts them. A report that is leased is passed over. */
  cancel(keys: readonly string[], now: number): Promise<number>;
  changeState(change: StateChange): Promise<boolean>;
  summary(): Promise<Summary>;
  owedAlerts(): Promise<number>;
  /** Counts the dead letters that are not superseded. */
  unresolved(): Promise<number>;
  /** Every queue in the store. */
  neighbours(): Promise<Summary[]>;
  close(): unknown;
}

export interface OpenOptions {
  warn?(line: string): void;
  /** Whether time is simulated, in which case it could run ahead of work done on another thread. */
  simulatedTime?: boolean;
  /** Once this signal aborts, whatever waits for the store rejects. */
  signal?: AbortSignal;
  /** Called with new reports that are only in localStorage so far, which a service worker cannot read. */
  onHeld?(entry: object): void;
  /** Called when another process or tab may have changed the queue, if the store can detect that. */
  onChange?(): void;
  /** How often a store with `pollEvery` polls in order to call `onChange`. If unset, it does not poll. */
  lookEvery?: number;
}

/** A report that is stored in a transaction of the application's. */
export interface JoiningReport {
  queue: string;
  report: NewReport;
  limits: Required<Limits>;
  keepLatest: boolean;
  now: number;
  simulatedTime: boolean;
  warn(line: string): void;
  /** Called soon after the transaction has committed, if that can be seen. */
  onCommit?: () => void;
}

/** Where reports are kept. Its members are internal, and may change. */
export interface Store {
  open(queue: string, options?: OpenOptions): Promise<Outbox>;
  /** Identifies where the reports are kept. Two stores on the same data have the same `location`. */
  readonly location?: string;
  /** The flags with which the command line reaches the store. */
  readonly flags?: string;
  /** How often a sender polls for other processes' reports. A store that sets this polls all its queues at once. */
  readonly pollEvery?: number;
  /** Calls `onChange` when another tab has changed the queue. Returns a function that stops watching. */
  watch?(queue: string, onChange: () => void): () => void;
  /** The store's own time, which all processes that share the store then use. */
  now?(): number;
  /** Whether a report with a `transaction` is stored like any other. */
  readonly ignoresTransactions?: boolean;
  /** Stores a report in the caller's transaction, which stays usable after a refusal unless the database fails. */
  addWithin?(transaction: unknown, joining: JoiningReport): Promise<void>;
}
