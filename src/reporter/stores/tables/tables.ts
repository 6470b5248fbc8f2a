import type { Death, NewReport } from '../../records.ts';

export interface QueueRow {
  queue: string;
  last: number;
  pending: number;
  dead: number;
  bytes: number;
}

export interface PendingRow extends NewReport {
  queue: string;
  seq: number;
  attempts: number;
  due: number;
  hold: number;
  holder?: string;
  /** The later of `due` and `hold`. A report that waits behind another of its id has none. */
  readyAt?: number;
  /** The next report of the same id. */
  next?: number;
}

export interface DeadRow extends NewReport {
  queue: string;
  seq: number;
  death: Death;
  /** When its alert is to be tried, or a lease on it ends. It has none once the alert is out. */
  alertAt?: number;
  tries: number;
  holder?: string;
}

export interface Rows {
  pending: PendingRow;
  /** The last pending report of each id. */
  tails: { queue: string; id: string; seq: number };
  dead: DeadRow;
}

export type Table = keyof Rows;

/** The field that, with `queue`, is each table's key, and the numeric fields by which it can be scanned. */
export const LAYOUT = {
  pending: { key: 'seq', indexes: ['seq', 'readyAt'] },
  tails: { key: 'id', indexes: [] },
  dead: { key: 'key', indexes: ['seq', 'alertAt'] },
} as const;

/** Tables of records within one transaction. */
export interface Tables {
  queues(): Promise<QueueRow[]>;
  putQueue(row: QueueRow): Promise<unknown>;
  get<T extends Table>(table: T, queue: string, key: string | number): Promise<Rows[T] | undefined>;
  put<T extends Table>(table: T, row: Rows[T]): Promise<unknown>;
  delete(table: Table, queue: string, key: string | number): Promise<unknown>;
  /** Rows whose `field` is above `after` and at most `last`, ordered by it and then by seq. */
  scan<T extends Table>(
    table: T,
    field: (typeof LAYOUT)[T]['indexes'][number],
    queue: string,
    after: number,
    last: number,
    limit: number,
  ): Promise<Rows[T][]>;
}

export type Transact = <R>(work: (tables: Tables) => Promise<R>) => Promise<R>;
