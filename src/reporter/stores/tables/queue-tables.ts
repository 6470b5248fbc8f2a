import type { QueueState } from '../../queue/queue-state.ts';
import type { Death, NewReport, LastFailure } from '../../queue/records.ts';
import { afterStep, SLACK, stepBack } from '../clock-steps.ts';
import { PAGE_BYTES, UNSENT_LOOKBACK } from '../store.ts';
import type * as Stored from '../store.ts';
import {
  EVERYTHING,
  type DeadRow,
  type IndexOf,
  type PendingRow,
  type QueueRow,
  type Range,
  type Receipt,
  type Rows,
  type Tables,
} from './tables.ts';

const contentOf = ({ key, id, body, bytes, reportedAt, extras }: NewReport): NewReport => ({
  key,
  id,
  body,
  bytes,
  reportedAt,
  extras,
});

/** The id of a marker row in `tails`, which exists only while the queue's chains and counts are consistent. */
const INTACT = '';
/** The marker row's `seq` once superseded dead letters have been flagged. An earlier release writes 0. */
const MARKING = 1;

/** The id of the row in `tails` that points to an instance's one dead letter that is not superseded. */
export const latestDeadOf = (id: string): string => `dead ${id}`;

export const isSuperseded = ({ extras }: Pick<NewReport, 'extras'>): boolean => !!extras?.superseded;
const marked = <Row extends NewReport>(row: Row): Row => ({ ...row, extras: { ...row.extras, superseded: true } });

export const seqsIn = ({ after, last }: Stored.SeqRange): Range => ({ from: after + 1, to: last });

/** Without `from` and `to`, all rows are in the range. */
interface Picking<Row> extends Partial<Range> {
  limit: number;
  /** The scan stops once it has more than this many bytes. */
  bytes?: number;
  where?(row: Row): boolean;
}

/** The operations on one queue's rows, within one transaction. */
export class QueueTables {
  readonly tables: Tables;
  readonly counts: QueueRow;
  readonly queue: string;

  constructor(tables: Tables, counts: QueueRow) {
    this.tables = tables;
    this.counts = counts;
    this.queue = counts.queue;
  }

  async pick<T extends 'pending' | 'dead'>(table: T, field: IndexOf<T>, picking: Picking<Rows[T]>): Promise<Rows[T][]> {
    const { limit, where } = picking;
    const range = { ...EVERYTHING, ...picking };
    const found: Rows[T][] = [];
    let bytesLeft = picking.bytes ?? PAGE_BYTES;
    if (limit <= 0 || range.from > range.to) return found;
    await this.tables.scan(table, field, this.queue, range, (row) => {
      if (where && !where(row)) return true;
      found.push(row);
      bytesLeft -= row.bytes;
      return found.length < limit && bytesLeft >= 0;
    });
    return found;
  }

  /** Visits the rows in order, a page at a time, so that each may be changed. */
  async each<T extends 'pending' | 'dead'>(
    table: T,
    where: (row: Rows[T]) => boolean,
    visit: (row: Rows[T]) => Promise<unknown>,
  ): Promise<void> {
    for (let from = 0; ;) {
      const page = await this.pick(table, 'seq', { from, limit: 100, where });
      if (!page.length) return;
      for (const row of page) await visit(row);
      from = page.at(-1)!.seq + 1;
    }
  }

  pending(seq: number): Promise<PendingRow | undefined> {
    return this.tables.get('pending', this.queue, seq);
  }

  save(row: PendingRow, blocked = row.readyAt === undefined): Promise<unknown> {
    return this.tables.put('pending', { ...row, readyAt: blocked ? undefined : Math.max(row.due, row.hold) });
  }

  /** Deletes the `INTACT` marker and `row`, if given, without any write. `mend` repairs chains and counts later. */
  async erase(row?: PendingRow): Promise<void> {
    const { tables, queue } = this;
    await tables.delete('tails', queue, INTACT);
    if (row) await Promise.all([tables.delete('pending', queue, row.seq), tables.delete('tails', queue, row.id)]);
  }

  /** Rebuilds the chains, counts and superseded flags from the reports, unless the `INTACT` marker is current. */
  async mend(): Promise<void> {
    const { tables, queue } = this;
    if ((await tables.get('tails', queue, INTACT))?.seq === MARKING) return;
    const counts = Object.assign(this.counts, { pending: 0, dead: 0, bytes: 0, failed: 0 });
    const chains = new Map<string, Pick<PendingRow, 'seq' | 'next' | 'readyAt' | 'extras'>[]>();
    await tables.scan('dead', 'seq', queue, EVERYTHING, ({ bytes }) => (counts.dead++, (counts.bytes += bytes), true));
    await tables.scan('pending', 'seq', queue, EVERYTHING, ({ id, seq, next, readyAt, bytes, setback, extras }) => {
      counts.pending++;
      counts.bytes += bytes;
      if (setback) counts.failed++;
      if (!chains.has(id)) chains.set(id, []);
      chains.get(id)!.push({ seq, next, readyAt, extras });
      return true;
    });
    for (const [id, chain] of chains) {
      await tables.put('tails', { queue, id, seq: chain.at(-1)!.seq });
      for (const [place, row] of chain.entries()) {
        const next = chain[place + 1]?.seq;
        const isRight = row.next === next && (place > 0 || row.readyAt !== undefined);
        if (!isRight) await this.save({ ...(await this.pending(row.seq))!, next }, place > 0);
      }
    }
    await this.each(
      'dead',
      (row) => !isSuperseded(row),
      async ({ id, seq }) => {
        await this.supersedeDead(id, seq);
        await tables.put('tails', { queue, id: latestDeadOf(id), seq });
        await this.supersedeDead(id, chains.get(id)?.findLast((row) => !isSuperseded(row))?.seq ?? 0);
      },
    );
    await tables.put('tails', { queue, id: INTACT, seq: MARKING });
  }

  async #dead(seq: number): Promise<DeadRow | undefined> {
    return (await this.pick('dead', 'seq', { from: seq, to: seq, limit: 1 }))[0];
  }

  async #latestDead(id: string): Promise<DeadRow | undefined> {
    if (!this.counts.dead) return undefined;
    const named = await this.tables.get('tails', this.queue, latestDeadOf(id));
    return named && this.#dead(named.seq);
  }

  /** Flags this id's latest dead letter as superseded, if it is older than `laterSeq`. */
  async supersedeDead(id: string, laterSeq: number): Promise<void> {
    const row = await this.#latestDead(id);
    if (!row || row.seq >= laterSeq) return;
    await this.tables.put('dead', marked(row));
    await this.tables.delete('tails', this.queue, latestDeadOf(id));
  }

  /**
   * Flags a dying report if its id has a later one. `superseded` survives a redrive, so an unflagged report behind it is
   * a later one. The reports ahead of it are earlier. They are flagged now, because no unflagged later report may be
   * left when they die.
   */
  async #markAtDeath(seq: number): Promise<PendingRow> {
    const row = (await this.pending(seq))!;
    if (isSuperseded(row)) return row;
    let ahead: PendingRow | undefined = row;
    // A flagged report with `madeAt` was not redriven, so this loop has flagged it and all ahead of it before.
    while ((ahead = await this.#previousOf(ahead)) && !(isSuperseded(ahead) && ahead.madeAt))
      await this.save(marked(ahead));
    let behind = row.next && (await this.pending(row.next));
    while (behind && isSuperseded(behind)) behind = behind.next && (await this.pending(behind.next));
    return behind || (await this.#latestDead(row.id)) ? marked(row) : row;
  }

  /** Reads the queue's state. If the clock was set back, it first moves all stored times back to match. */
  async stateAt(now: number): Promise<QueueState> {
    const { state = {} } = this.counts;
    const step = stepBack(state, now);
    if (!step) return state;
    await this.each('pending', Boolean, (row) => {
      const hold = Math.max(row.hold - step - (row.holder ? 0 : SLACK), 0);
      return this.save({ ...row, due: row.due - step - SLACK, hold, madeAt: (row.madeAt ?? row.reportedAt) - step });
    });
    const stepAlert = (row: DeadRow) => this.tables.put('dead', { ...row, alertAt: Math.max(row.alertAt! - step, 0) });
    await this.each('dead', ({ alertAt }) => !!alertAt, stepAlert);
    this.counts.state = afterStep(state, step);
    return this.counts.state;
  }

  /** The report that this one waits behind. A row stored in format 1 has no `previous`, so a scan finds it. */
  async #previousOf({ seq, readyAt, previous }: PendingRow): Promise<PendingRow | undefined> {
    if (readyAt !== undefined) return undefined;
    const named = previous && (await this.pending(previous));
    if (named && named.next === seq) return named;
    const where = ({ next }: PendingRow): boolean => next === seq;
    return (await this.pick('pending', 'seq', { to: seq, reverse: true, limit: 1, where }))[0];
  }

  /** The last pending report of an id. */
  async #lastOf(id: string): Promise<PendingRow | undefined> {
    const named = await this.tables.get('tails', this.queue, id);
    return named && this.pending(named.seq);
  }

  /** The pending reports of an id, in order. */
  async ofId(id: string): Promise<PendingRow[]> {
    const rows = [];
    for (let row = await this.#lastOf(id); row; row = await this.#previousOf(row)) rows.push(row);
    return rows.reverse();
  }

  /** Records the receipt of a page's commit. Returns false if that commit has been stored already. */
  takeOnce(receipt: Receipt): boolean {
    const { receipts = [] } = this.counts;
    if (receipts.some(({ writer, number }) => writer === receipt.writer && number >= receipt.number)) return false;
    this.counts.receipts = [...receipts.filter(({ writer }) => writer !== receipt.writer), receipt];
    return true;
  }

  async enqueue(report: NewReport, now: number, madeAt?: number, setback?: LastFailure): Promise<void> {
    const { tables, queue } = this;
    const { id, notBefore } = report;
    const seq = ++this.counts.last;
    const previous = await this.#lastOf(id);
    if (previous) await this.save({ ...previous, next: seq });
    await tables.put('tails', { queue, id, seq });
    const schedule = { attempts: 0, due: notBefore ?? now, hold: notBefore ?? 0, madeAt, setback };
    await this.save({ ...contentOf(report), queue, seq, previous: previous?.seq, ...schedule }, !!previous);
    this.counts.pending++;
    if (setback) this.counts.failed!++;
  }

  /** Takes a report out of the chain of its id. */
  async dequeue(seq: number): Promise<void> {
    const { tables, queue } = this;
    const row = (await this.pending(seq))!;
    const previous = await this.#previousOf(row);
    await tables.delete('pending', queue, seq);
    if (previous) await this.save({ ...previous, next: row.next });
    if (row.next) await this.save({ ...(await this.pending(row.next))!, previous: previous?.seq }, !!previous);
    else if (previous) await tables.put('tails', { queue, id: row.id, seq: previous.seq });
    else await tables.delete('tails', queue, row.id);
    this.counts.pending--;
    if (row.setback) this.counts.failed = Math.max(this.counts.failed! - 1, 0);
  }

  async drop(row: PendingRow): Promise<void> {
    await this.dequeue(row.seq);
    this.counts.bytes -= row.bytes;
  }

  async kill(seq: number, death: Death): Promise<void> {
    const { tables, queue } = this;
    const row = await this.#markAtDeath(seq);
    await this.dequeue(seq);
    await tables.put('dead', { ...contentOf(row), queue, seq, death, alertAt: 0, tries: 0 });
    if (!isSuperseded(row)) await tables.put('tails', { queue, id: latestDeadOf(row.id), seq });
    this.counts.dead++;
  }

  /** Stores a verdict. Returns false if it was ignored, because the report is gone or its lease was lost. */
  async settle({ seq, key, verdict }: Stored.Settlement, holder: string): Promise<boolean> {
    const row = await this.pending(seq);
    // Compare keys too, since a database that the browser has cleared gives out the same seqs again.
    if (!row || (key ?? row.key) !== row.key || (verdict.kind !== 'delivered' && row.holder !== holder)) return false;
    if (verdict.kind === 'delivered') await this.drop(row);
    else if (verdict.kind === 'dead') await this.kill(seq, verdict.death);
    else {
      const { attempts, due, hold, setback = row.setback } = verdict;
      await this.save({ ...row, attempts, due, hold, setback, holder: undefined });
      if (setback && !row.setback) this.counts.failed!++;
    }
    return true;
  }

  async unsent(now: number): Promise<PendingRow[]> {
    const found: PendingRow[] = [];
    let seen = 0;
    await this.tables.scan('pending', 'seq', this.queue, { ...EVERYTHING, reverse: true }, (row) => {
      if (row.readyAt !== undefined && row.hold <= now && row.setback?.sentAt === undefined) found.push(row);
      return !found.length && ++seen < UNSENT_LOOKBACK;
    });
    return found;
  }

  async readyAt(): Promise<number | undefined> {
    return (await this.pick('pending', 'readyAt', { limit: 1 }))[0]?.readyAt;
  }

  async changeDead(seq: number, change: (row: DeadRow) => Partial<DeadRow> | false): Promise<void> {
    const row = await this.#dead(seq);
    const changes = row && change(row);
    if (changes) await this.tables.put('dead', { ...row, ...changes });
  }

  /** The dead letters with these keys, in order. */
  async deadWith(keys: readonly string[]): Promise<DeadRow[]> {
    const rows = await Promise.all([...new Set(keys)].map((key) => this.tables.get('dead', this.queue, key)));
    return rows.filter((row) => !!row).sort((a, b) => a.seq - b.seq);
  }

  async removeDead(rows: DeadRow[]): Promise<void> {
    for (const row of rows) {
      await this.tables.delete('dead', this.queue, row.key);
      if (!isSuperseded(row)) await this.tables.delete('tails', this.queue, latestDeadOf(row.id));
    }
    this.counts.dead -= rows.length;
  }

  /** Visits the pending reports with these keys that are not being sent, and counts them. */
  async eachUnleased(keys: readonly string[], now: number, visit: (row: PendingRow) => Promise<void>): Promise<number> {
    const wanted = new Set(keys);
    let count = 0;
    const where = ({ key, holder, hold }: PendingRow): boolean => wanted.has(key) && (!holder || hold <= now);
    await this.each('pending', where, (row) => visit(row).then(() => count++));
    return count;
  }

  async summary(): Promise<Stored.Summary> {
    const { queue: name, pending, dead, last, failed, state = {} } = this.counts;
    const [first] = await this.pick('pending', 'seq', { limit: 1 });
    const oldest = first?.madeAt ?? first?.reportedAt;
    return { name, pending, dead, last, oldest, readyAt: await this.readyAt(), hasFailed: !!failed, state };
  }
}
