import type { Limits } from '../limits.ts';
import type { Death, NewReport, Report, Verdict } from '../records.ts';

/** `seq` numbers the reports of a queue in order, and is never used twice. */
export type Claimed = Report & { seq: number };

export type Dead = Omit<NewReport, 'bytes'> & { seq: number; death: Death };
export type OwedAlert = Omit<Dead, 'body'> & { tries: number };

export interface Settlement {
  seq: number;
  verdict: Verdict;
}

/** Without `retryAt`, the alert went out. */
export interface AlertSettlement {
  seq: number;
  retryAt?: number;
}

/** The seqs above `after`, up to and including `last`. */
export interface SeqRange {
  after: number;
  last: number;
}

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
  /** Also claims the later reports of each claimed id, in order, right behind the first. */
  followers?: boolean;
  /** What due reports leave of `limit` is filled from here, in order, with reports that are not yet due. */
  sweep?: SeqRange;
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
}

/**
 * One queue in a store. Each method is atomic and durable when it resolves, also among processes, and rejects with an
 * `OutboxError`. Only the first pending report of an id can be claimed. A holder whose lease was taken over can still
 * settle a report as delivered; its other settlements are `lost`.
 */
export interface Outbox {
  /** Gives, for each report, the error that refused it, if one did. */
  add(reports: NewReport[], limits: Required<Limits>, now: number): Promise<(Error | undefined)[]>;
  exchange(turn: ReportTurn): Promise<{ claimed: Claimed[]; lost: number[]; readyAt?: number }>;
  exchangeAlerts(turn: AlertTurn): Promise<{ claimed: OwedAlert[]; readyAt?: number }>;
  dead(range: SeqRange, limit: number): Promise<Dead[]>;
  /** Puts dead letters at the end of the queue, in their old order, and counts them. */
  redrive(keys: readonly string[], now: number): Promise<number>;
  discard(keys: readonly string[]): Promise<number>;
  summary(): Promise<Summary>;
  /** Every queue in the store. */
  neighbours(): Promise<Summary[]>;
  close(): void;
}

/** Where reports are kept. Its methods are internal, and may change. */
export interface Store {
  open(queue: string): Promise<Outbox>;
}
