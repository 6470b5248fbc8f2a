import type { Limits } from '../queue/limits.ts';
import type { StateUpdate, QueueState, StateChange } from '../queue/queue-state.ts';
import type { Death, NewReport, Report, Verdict } from '../queue/records.ts';

/** `seq` numbers the reports of a queue in order, and is never used twice. */
export type Claimed = Report & { seq: number; bytes: number };

export type Waiting = Claimed & { nextTryAt: number };
export type Dead = Pick<Claimed, 'seq' | 'key' | 'id' | 'body' | 'reportedAt'> & { death: Death };
/** Only that of a skipped report has a body, in which to find its owner. */
export type OwedAlert = Omit<Dead, 'body'> & { body?: string; tries: number };

export interface Settlement {
  seq: number;
  /** By this a store that had to renumber its reports tells that `seq` is no longer this one's. */
  key?: string;
  verdict: Verdict;
}

/** Without `retryAt`, the alert went out. */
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

/** A page of reports ends once it has this many bytes. */
export const PAGE_BYTES = 4 * 2 ** 20;
/** How many of the newest reports are looked through for one that was never sent. */
export const UNSENT_LOOKBACK = 200;

/** One atomic step of a sender: store its results, then extend its leases, then take up to `limit` new ones. */
export interface Turn<S> {
  holder: string;
  now: number;
  /** When the leases end. */
  until: number;
  settle: S[];
  renew: number[];
  limit: number;
}

export interface ReportTurn extends Turn<Settlement> {
  /** The claimed reports stay within this size, unless there is only one. */
  bytes?: number;
  /** Also claims the later reports of each claimed id, in order, right behind the first. */
  followers?: boolean;
  /** Begins with the newest report that was never in a request. */
  unsentFirst?: boolean;
  /** Reports count as due up to this time. Default: `now`. */
  dueBy?: number;
  /** What due reports leave of `limit` is filled from here, in order, with reports that are not yet due. */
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
  /** When it claimed, if the store goes by a clock of its own. */
  now?: number;
}

export interface AlertTurn extends Turn<AlertSettlement> {
  /** Makes every owed alert due that nobody holds. */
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
  /** Gives, for each report, the error that refused it, if one did. With `keepLatest` it replaces those of its id, and takes over their age and failure. */
  add(
    reports: NewReport[],
    limits: Required<Limits>,
    now: number,
    keepLatest?: boolean,
  ): Promise<(Error | undefined)[]>;
  exchange(turn: ReportTurn): Promise<ReportAnswer>;
  exchangeAlerts(turn: AlertTurn): Promise<{ claimed: OwedAlert[]; readyAt?: number }>;
  /** These two give a page, which is empty only at the end. */
  pending(range: SeqRange, limit: number): Promise<Waiting[]>;
  dead(range: SeqRange, limit: number): Promise<Dead[]>;
  /** Puts dead letters at the end of the queue, in their old order, and counts them. */
  redrive(keys: readonly string[], now: number): Promise<number>;
  discard(keys: readonly string[]): Promise<number>;
  /** It passes over a report that is leased. */
  skip(keys: readonly string[], now: number): Promise<number>;
  changeState(change: StateChange): Promise<boolean>;
  summary(): Promise<Summary>;
  owedAlerts(): Promise<number>;
  /** Every queue in the store. */
  neighbours(): Promise<Summary[]>;
  close(): unknown;
}

export interface OpenOptions {
  warn?(line: string): void;
  /** Time is simulated, and could overtake work that is done on another thread. */
  simulatedTime?: boolean;
  /** Once it aborts, whatever waits for the store rejects. */
  signal?: AbortSignal;
  /** Gets new reports while they are held where a service worker cannot find them. */
  onHeld?(entry: object): void;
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
  /** The same for all stores that keep their reports in one place. */
  readonly location?: string;
  /** What the command line needs to reach it. */
  readonly flags?: string;
  /** How often a sender looks for the reports of other processes, if that is sooner than usual. */
  readonly lookEvery?: number;
  /** The store's own time, which all its machines then go by. */
  now?(): number;
  /** It rejects without touching the transaction, unless the database itself fails. */
  addWithin?(transaction: unknown, joining: JoiningReport): Promise<void>;
}
