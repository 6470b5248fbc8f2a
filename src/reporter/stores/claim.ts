import type { ReportTurn } from './store.ts';

/** The lookups that a claim needs. They may answer at once or later. */
export interface ClaimSource<Row, Rows> {
  due(limit: number): Rows;
  /** Reports in the sweep that are first of their id and not held. */
  early(after: number, last: number, limit: number): Rows;
  /** The report with this seq, as a list of one or none. */
  follower(seq: number): Rows;
  lease(row: Row): Rows | void;
}

/**
 * Which reports a turn claims. It yields each lookup's answer and is given the rows back, so that SQLite can run it
 * inside a synchronous transaction, and IndexedDB inside an asynchronous one.
 */
export function* claim<Row extends { seq: number; next?: number | null }, Rows>(
  { limit, followers, sweep }: ReportTurn,
  source: ClaimSource<Row, Rows>,
): Generator<Rows | void, Row[], Row[]> {
  const claimed: Row[] = [];
  for (const early of sweep ? [false, true] : [false]) {
    const room = limit - claimed.length;
    if (!room) break;
    for (const first of yield early ? source.early(sweep!.after, sweep!.last, room) : source.due(room)) {
      for (let row: Row | undefined = first; row && claimed.length < limit;) {
        claimed.push(row);
        yield source.lease(row);
        const next: Row[] = followers && row.next ? yield source.follower(row.next) : [];
        row = next[0];
      }
    }
  }
  return claimed;
}
