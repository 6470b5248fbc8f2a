import type { Limits } from '../types.ts';
import { claim } from './claim.ts';
import { admit } from './limits.ts';
import type * as Stored from './store.ts';
import type { DeadRow, PendingRow, QueueRow, Tables, Transact } from './tables.ts';

const [EARLIEST, LATEST] = [-Number.MAX_VALUE, Number.MAX_VALUE];
const PAGE = 100;

const contentOf = ({ key, id, body, bytes, reportedAt }: Stored.NewReport): Stored.NewReport => ({
  key,
  id,
  body,
  bytes,
  reportedAt,
});

/** The rules of one queue, within one transaction. */
class QueueTables {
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

  async enqueue(report: Stored.NewReport, now: number): Promise<void> {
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

  async exhume(keys: readonly string[]): Promise<DeadRow[]> {
    const rows = [];
    for (const key of keys) {
      const row = await this.tables.get('dead', this.queue, key);
      if (row) await this.tables.delete('dead', this.queue, rows[rows.push(row) - 1]!.key);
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

/** An outbox over tables of records, which IndexedDB and memory both offer. */
export class TableOutbox implements Stored.Outbox {
  #name: string;
  #transact: Transact;
  readonly close: () => void;

  constructor(name: string, transact: Transact, close: () => void) {
    this.#name = name;
    this.#transact = transact;
    this.close = close;
  }

  #atomically<R>(work: (queue: QueueTables, all: QueueRow[]) => Promise<R>): Promise<R> {
    return this.#transact(async (tables) => {
      const all = await tables.queues();
      const before = all.find(({ queue }) => queue === this.#name) ?? {
        queue: this.#name,
        last: 0,
        pending: 0,
        dead: 0,
        bytes: 0,
      };
      const counts = { ...before };
      const result = await work(new QueueTables(tables, counts), all);
      if (JSON.stringify(counts) !== JSON.stringify(before)) await tables.putQueue(counts);
      return result;
    });
  }

  add(reports: Stored.NewReport[], limits: Required<Limits>, now: number): Promise<(Error | undefined)[]> {
    return this.#atomically(async (queue, all) => {
      const usage = { count: 0, bytes: 0 };
      for (const { pending, dead, bytes } of all)
        [usage.count, usage.bytes] = [usage.count + pending + dead, usage.bytes + bytes];
      const refusals = reports.map(({ bytes }) => admit(usage, bytes, limits));
      for (const report of reports.filter((_, index) => !refusals[index])) {
        await queue.enqueue(report, now);
        queue.counts.bytes += report.bytes;
      }
      return refusals;
    });
  }

  exchange(turn: Stored.ReportTurn): ReturnType<Stored.Outbox['exchange']> {
    const { holder, now, until } = turn;
    return this.#atomically(async (queue) => {
      const lost = [];
      for (const settlement of turn.settle) if (!(await queue.settle(settlement, holder))) lost.push(settlement.seq);
      for (const seq of turn.renew) {
        const row = await queue.pending(seq);
        if (row?.holder === holder) await queue.save({ ...row, hold: until });
      }
      const steps = claim<PendingRow, Promise<unknown>>(turn, {
        due: (limit) => queue.ready(now, limit),
        early: (after, last, limit) => queue.early(after, last, limit, now),
        follower: async (seq) => [await queue.pending(seq)],
        lease: (row) => queue.save({ ...row, hold: until, holder }),
      });
      let step = steps.next();
      while (!step.done) step = steps.next((await step.value) as PendingRow[]);
      return { claimed: step.value, lost, readyAt: (await queue.ready(LATEST, 1))[0]?.readyAt };
    });
  }

  exchangeAlerts({
    holder,
    now,
    until,
    settle,
    renew,
    limit,
    hasten,
  }: Stored.AlertTurn): ReturnType<Stored.Outbox['exchangeAlerts']> {
    return this.#atomically(async (queue) => {
      for (const { seq, retryAt } of settle) {
        const counts = (row: DeadRow): boolean => retryAt === undefined || row.holder === holder;
        await queue.changeDead(
          seq,
          (row) => counts(row) && { alertAt: retryAt, tries: row.tries + 1, holder: undefined },
        );
      }
      for (const seq of renew) await queue.changeDead(seq, (row) => row.holder === holder && { alertAt: until });
      for (const row of hasten ? await queue.owed(0, LATEST, 10_000) : []) {
        if (!row.holder) await queue.tables.put('dead', { ...row, alertAt: 0 });
      }
      const rows = limit ? await queue.owed(EARLIEST, now, limit) : [];
      for (const row of rows) await queue.tables.put('dead', { ...row, alertAt: until, holder });
      const claimed = rows.map(({ seq, key, id, reportedAt, death, tries }) => ({
        seq,
        key,
        id,
        reportedAt,
        death,
        tries,
      }));
      return { claimed, readyAt: (await queue.owed(EARLIEST, LATEST, 1))[0]?.alertAt };
    });
  }

  dead({ after, last }: Stored.SeqRange, limit: number): Promise<Stored.Dead[]> {
    return this.#transact((tables) => tables.scan('dead', 'seq', this.#name, after, last, limit));
  }

  redrive(keys: readonly string[], now: number): Promise<number> {
    return this.#atomically(async (queue) => {
      const rows = await queue.exhume(keys);
      for (const row of rows) await queue.enqueue(row, now);
      return rows.length;
    });
  }

  discard(keys: readonly string[]): Promise<number> {
    return this.#atomically(async (queue) => {
      const rows = await queue.exhume(keys);
      for (const { bytes } of rows) queue.counts.bytes -= bytes;
      return rows.length;
    });
  }

  summary(): Promise<Stored.Summary> {
    return this.#atomically((queue) => queue.summary());
  }

  neighbours(): Promise<Stored.Summary[]> {
    return this.#atomically(({ tables }, all) =>
      Promise.all(all.map((counts) => new QueueTables(tables, counts).summary())),
    );
  }
}
