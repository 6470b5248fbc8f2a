import { claim } from '../claim.ts';
import { admit, type Limits } from '../../limits.ts';
import { EARLIEST, LATEST, QueueTables } from './queue-tables.ts';
import type { NewReport } from '../../records.ts';
import type * as Stored from '../store.ts';
import type { DeadRow, PendingRow, QueueRow, Transact } from './tables.ts';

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

  add(reports: NewReport[], limits: Required<Limits>, now: number): Promise<(Error | undefined)[]> {
    return this.#atomically(async (queue, all) => {
      const usage = { count: 0, bytes: 0 };
      for (const { pending, dead, bytes } of all) {
        usage.count += pending + dead;
        usage.bytes += bytes;
      }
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
      const rows = await queue.removeDead(keys);
      for (const row of rows) await queue.enqueue(row, now);
      return rows.length;
    });
  }

  discard(keys: readonly string[]): Promise<number> {
    return this.#atomically(async (queue) => {
      const rows = await queue.removeDead(keys);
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
