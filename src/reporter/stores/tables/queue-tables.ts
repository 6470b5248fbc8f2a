import type { NewReport } from '../../records.ts';
import type * as Stored from '../store.ts';
import type { DeadRow, PendingRow, QueueRow, Tables } from './tables.ts';

export const EARLIEST = -Number.MAX_VALUE;
export const LATEST = Number.MAX_VALUE;
const PAGE = 100;

const contentOf = ({ key, id, body, bytes, reportedAt }: NewReport): NewReport => ({
  key,
  id,
  body,
  bytes,
  reportedAt,
});

/** The rules of one queue, within one transaction. */
export class QueueTables {
  readonly tables: Tables;
  readonly counts: QueueRow;
  readonly queue: string;

  constructor(tables: Tables, counts: QueueRow) {
    this.tables = tables;
    this.counts = counts;
    this.queue = counts.queue;
  }

  pending(seq: number): Promise<PendingRow | undefined> {
    return this.tables.get('pending', this.queue, seq);
  }

  save(row: PendingRow, blocked = row.readyAt === undefined): Promise<unknown> {
    return this.tables.put('pending', { ...row, readyAt: blocked ? undefined : Math.max(row.due, row.hold) });
  }

  async enqueue(report: NewReport, now: number): Promise<void> {
    const { tables, queue } = this;
    const seq = ++this.counts.last;
    const tail = await tables.get('tails', queue, report.id);
    const previous = tail && (await this.pending(tail.seq));
    if (previous) await this.save({ ...previous, next: seq });
    await tables.put('tails', { queue, id: report.id, seq });
    await this.save({ ...contentOf(report), queue, seq, attempts: 0, due: now, hold: 0 }, !!previous);
    this.counts.pending++;
  }

  async dequeue(row: PendingRow): Promise<void> {
    await this.tables.delete('pending', this.queue, row.seq);
    const next = row.next && (await this.pending(row.next));
    if (next) await this.save(next, false);
    else if (!row.next) await this.tables.delete('tails', this.queue, row.id);
    this.counts.pending--;
  }

  /** Returns whether the verdict counted. */
  async settle({ seq, verdict }: Stored.Settlement, holder: string): Promise<boolean> {
    const row = await this.pending(seq);
    if (!row || (verdict.kind !== 'delivered' && row.holder !== holder)) return false;
    if (verdict.kind === 'pending') {
      const { attempts, due, hold } = verdict;
      await this.save({ ...row, attempts, due, hold, holder: undefined });
      return true;
    }
    await this.dequeue(row);
    if (verdict.kind === 'dead') {
      await this.tables.put('dead', {
        ...contentOf(row),
        queue: this.queue,
        seq,
        death: verdict.death,
        alertAt: 0,
        tries: 0,
      });
      this.counts.dead++;
    } else this.counts.bytes -= row.bytes;
    return true;
  }

  async early(after: number, last: number, limit: number, now: number): Promise<PendingRow[]> {
    const found: PendingRow[] = [];
    while (found.length < limit) {
      const page = await this.tables.scan('pending', 'seq', this.queue, after, last, PAGE);
      found.push(...page.filter((row) => row.readyAt !== undefined && row.hold <= now));
      if (page.length < PAGE) break;
      after = page.at(-1)!.seq;
    }
    return found.slice(0, limit);
  }

  ready(until: number, limit: number): Promise<PendingRow[]> {
    return this.tables.scan('pending', 'readyAt', this.queue, EARLIEST, until, limit);
  }

  owed(after: number, until: number, limit: number): Promise<DeadRow[]> {
    return this.tables.scan('dead', 'alertAt', this.queue, after, until, limit);
  }

  async changeDead(seq: number, change: (row: DeadRow) => Partial<DeadRow> | false): Promise<void> {
    const [row] = await this.tables.scan('dead', 'seq', this.queue, seq - 1, seq, 1);
    const changes = row && change(row);
    if (changes) await this.tables.put('dead', { ...row, ...changes });
  }

  async removeDead(keys: readonly string[]): Promise<DeadRow[]> {
    const rows = [];
    for (const key of keys) {
      const row = await this.tables.get('dead', this.queue, key);
      if (!row) continue;
      rows.push(row);
      await this.tables.delete('dead', this.queue, key);
    }
    this.counts.dead -= rows.length;
    return rows.sort((a, b) => a.seq - b.seq);
  }

  async summary(): Promise<Stored.Summary> {
    const { queue: name, pending, dead, last } = this.counts;
    const [first] = await this.tables.scan('pending', 'seq', name, 0, LATEST, 1);
    return { name, pending, dead, last, oldest: first?.reportedAt, readyAt: (await this.ready(LATEST, 1))[0]?.readyAt };
  }
}
