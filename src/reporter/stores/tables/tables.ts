import type { QueueState } from '../../queue/queue-state.ts';
import type { Death, NewReport, LastFailure } from '../../queue/records.ts';

/** Identifies one commit of one browser page (the `writer`), which numbers its commits in order. */
export interface Receipt {
  writer: string;
  number: number;
  at: number;
}

export interface QueueRow {
  queue: string;
  last: number;
  pending: number;
  dead: number;
  bytes: number;
  /** Pending reports that have failed. */
  failed?: number;
  state?: QueueState;
  /** For each page, the last of its commits that the queue has stored. */
  receipts?: Receipt[];
}

type Content = Omit<NewReport, 'notBefore'> & { queue: string; seq: number };

export interface PendingRow extends Content {
  attempts: number;
  due: number;
  hold: number;
  holder?: string;
  /** The later of `due` and `hold`. A report that waits behind another of its id has none. */
  readyAt?: number;
  /** The seqs of the previous and the next report with the same id. */
  previous?: number;
  next?: number;
  /** When the report was made, adjusted whenever the clock is set back. */
  madeAt?: number;
  setback?: LastFailure;
}

export interface DeadRow extends Content {
  death: Death;
  /** When the alert is to be tried, or when the lease on it ends. Unset once the alert has gone out. */
  alertAt?: number;
  tries: number;
  holder?: string;
}

export interface Rows {
  pending: PendingRow;
  /** The last pending report of each id. It also holds the `INTACT` and `latestDeadOf` rows of queue-tables.ts. */
  tails: { queue: string; id: string; seq: number };
  dead: DeadRow;
}

export type Table = keyof Rows;

/** The field that, with `queue`, is each table's key, and the fields by which it can be scanned. */
export const LAYOUT = {
  pending: { key: 'seq', indexes: ['seq', 'readyAt'] },
  tails: { key: 'id', indexes: [] },
  dead: { key: 'key', indexes: ['seq', 'alertAt'] },
} as const;

export type IndexOf<T extends Table> = (typeof LAYOUT)[T]['indexes'][number];

/** The rows whose field is from `from` to `to`, ordered by it and then by seq. */
export interface Range {
  from: number;
  to: number;
  reverse?: boolean;
}

/** Tables of records within one transaction. */
export interface Tables {
  queues(): Promise<QueueRow[]>;
  putQueue(row: QueueRow): Promise<unknown>;
  get<T extends Table>(table: T, queue: string, key: string | number): Promise<Rows[T] | undefined>;
  put<T extends Table>(table: T, row: Rows[T]): Promise<unknown>;
  delete(table: Table, queue: string, key: string | number): Promise<unknown>;
  /** Shows `visit` one row at a time, for as long as it returns true. */
  scan<T extends Table>(
    table: T,
    field: IndexOf<T>,
    queue: string,
    range: Range,
    visit: (row: Rows[T]) => boolean,
  ): Promise<void>;
  count<T extends Table>(table: T, field: IndexOf<T>, queue: string): Promise<number>;
  /** Counts the rows in `tails` whose id begins with `prefix`. */
  countTails(queue: string, prefix: string): Promise<number>;
}

export type Transact = <R>(work: (tables: Tables) => Promise<R>) => Promise<R>;

export const EVERYTHING = { from: -Number.MAX_VALUE, to: Number.MAX_VALUE };
