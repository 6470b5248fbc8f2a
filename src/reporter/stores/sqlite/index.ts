import { resolve } from 'node:path';
import type { DatabaseSync } from 'node:sqlite';
import { claim } from '../claim.ts';
import { admit, type Limits } from '../../limits.ts';
import { GroupCommit, transact } from './commit.ts';
import { explain, openFile } from './file.ts';
import { ALL_SUMMARIES, prepareStatements, type Statements } from './statements.ts';
import type { NewReport } from '../../records.ts';
import type * as Stored from '../store.ts';

export const DEFAULT_PATH = '.resilient-client/outbox.db';

type Linked = Stored.Claimed & { next: number | null };
type Usage = { last: number; count: number; bytes: number };
type DeadEntry = { seq: number; id: string; bytes: number };

const summaryOf = ({ oldest, readyAt, ...counts }: Record<string, unknown>): Stored.Summary =>
  ({ ...counts, oldest: oldest ?? undefined, readyAt: readyAt ?? undefined }) as Stored.Summary;

const withDeath = <T>(row: Record<string, unknown>): T => ({ ...row, death: JSON.parse(row.death as string) }) as T;

const timeIn = (row: unknown): number | undefined => (row as { at: number } | undefined)?.at;

class SqliteOutbox implements Stored.Outbox {
  #db: DatabaseSync;
  #path: string;
  #sql: Statements;
  #commits: GroupCommit;

  constructor(db: DatabaseSync, path: string, queue: number) {
    this.#db = db;
    this.#path = path;
    this.#commits = new GroupCommit(db);
    this.#sql = prepareStatements(db, queue);
  }

  async #atomically<T>(work: (sql: Statements) => T, mode?: 'DEFERRED'): Promise<T> {
    const bound = (): T => work(this.#sql);
    try {
      return mode ? transact(this.#db, bound, mode) : await this.#commits.write(bound);
    } catch (error) {
      throw explain(error, this.#path);
    }
  }

  /** The reports of one id form a chain through `next`, in which all but the first are blocked. */
  #enqueue(seq: number, id: string, bytes: number, now: number): void {
    const blocked = this.#sql.link.run(seq, id).changes ? 1 : 0;
    this.#sql.insertPending.run(seq, id, bytes, now, blocked);
  }

  /** Takes a report out of its chain, and gives its size. */
  #dequeue(seq: number): number | undefined {
    const row = this.#sql.peek.get(seq) as { bytes: number; next: number | null } | undefined;
    if (row) this.#sql.deletePending.run(seq);
    if (row?.next) this.#sql.unblock.run(row.next);
    return row?.bytes;
  }

  add(reports: NewReport[], limits: Required<Limits>, now: number): Promise<(Error | undefined)[]> {
    return this.#atomically((sql) => {
      const before = sql.usage.get() as Usage;
      const usage = { ...before };
      const refusals = reports.map(({ key, id, body, bytes, reportedAt }) => {
        const refusal = admit(usage, bytes, limits);
        if (refusal) return refusal;
        sql.insertReport.run(++usage.last, key, reportedAt, body);
        this.#enqueue(usage.last, id, bytes, now);
        return undefined;
      });
      sql.count.run(usage.last, usage.count - before.count, 0, usage.bytes - before.bytes);
      return refusals;
    });
  }

  #settle({ settle, holder }: Stored.ReportTurn): number[] {
    const sql = this.#sql;
    const lost: number[] = [];
    let delivered = 0;
    let died = 0;
    let freed = 0;
    for (const { seq, verdict } of settle) {
      if (verdict.kind === 'pending') {
        if (!sql.reschedule.run(verdict.attempts, verdict.due, verdict.hold, seq, holder).changes) lost.push(seq);
      } else if (verdict.kind === 'dead') {
        if (sql.insertDead.run(JSON.stringify(verdict.death), seq, holder).changes && this.#dequeue(seq)) died++;
        else lost.push(seq);
      } else {
        const bytes = this.#dequeue(seq);
        if (bytes === undefined) lost.push(seq);
        else {
          delivered += Number(sql.deleteReport.run(seq).changes);
          freed += bytes;
        }
      }
    }
    if (delivered || died) sql.count.run(0, -delivered - died, died, -freed);
    return lost;
  }

  exchange(turn: Stored.ReportTurn): ReturnType<Stored.Outbox['exchange']> {
    const { holder, now, until } = turn;
    return this.#atomically((sql) => {
      const lost = this.#settle(turn);
      for (const seq of turn.renew) sql.renew.run(until, seq, holder);
      const steps = claim<Linked, unknown>(turn, {
        due: (limit) => sql.due.all(now, limit),
        early: (after, last, limit) => sql.early.all(after, last, now, limit),
        follower: (seq) => sql.follower.all(seq),
        lease: ({ seq }) => sql.lease.run(until, holder, seq),
      });
      let step = steps.next();
      while (!step.done) step = steps.next(step.value as Linked[]);
      return { claimed: step.value, lost, readyAt: timeIn(sql.readyAt.get()) };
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
    return this.#atomically((sql) => {
      for (const { seq, retryAt } of settle) {
        if (retryAt === undefined) sql.alerted.run(seq);
        else sql.postponeAlert.run(retryAt, seq, holder);
      }
      for (const seq of renew) sql.renewAlert.run(until, seq, holder);
      if (hasten) sql.hasten.run();
      const claimed = sql.owed.all(now, limit).map(withDeath<Stored.OwedAlert>);
      for (const { seq } of claimed) sql.leaseAlert.run(until, holder, seq);
      return { claimed, readyAt: timeIn(sql.alertAt.get()) };
    });
  }

  dead({ after, last }: Stored.SeqRange, limit: number): Promise<Stored.Dead[]> {
    return this.#atomically((sql) => sql.dead.all(after, last, limit).map(withDeath<Stored.Dead>), 'DEFERRED');
  }

  #removeDead(keys: readonly string[]): DeadEntry[] {
    return keys.flatMap((key) => this.#sql.deleteDead.all(key) as DeadEntry[]).sort((a, b) => a.seq - b.seq);
  }

  redrive(keys: readonly string[], now: number): Promise<number> {
    return this.#atomically((sql) => {
      let { last } = sql.usage.get() as Usage;
      const rows = this.#removeDead(keys);
      for (const { seq, id, bytes } of rows) {
        sql.renumberReport.run(++last, seq);
        this.#enqueue(last, id, bytes, now);
      }
      sql.count.run(last, rows.length, -rows.length, 0);
      return rows.length;
    });
  }

  discard(keys: readonly string[]): Promise<number> {
    return this.#atomically((sql) => {
      const rows = this.#removeDead(keys);
      for (const { seq } of rows) sql.deleteReport.run(seq);
      sql.count.run(0, 0, -rows.length, -rows.reduce((sum, { bytes }) => sum + bytes, 0));
      return rows.length;
    });
  }

  summary(): Promise<Stored.Summary> {
    return this.#atomically((sql) => summaryOf(sql.summary.get()!), 'DEFERRED');
  }

  neighbours(): Promise<Stored.Summary[]> {
    return this.#atomically(() => this.#db.prepare(ALL_SUMMARIES).all().map(summaryOf), 'DEFERRED');
  }

  close(): void {
    this.#db.close();
  }
}

export function sqliteStore(given = DEFAULT_PATH): Stored.Store {
  const path = resolve(given);
  return {
    async open(name) {
      const db = await openFile(path, true);
      try {
        const find = (): unknown => db.prepare('SELECT id FROM queues WHERE name = ?').get(name)?.id;
        if (!find()) db.prepare('INSERT OR IGNORE INTO queues (name) VALUES (?)').run(name);
        return new SqliteOutbox(db, path, find() as number);
      } catch (error) {
        db.close();
        throw explain(error, path);
      }
    },
  };
}

/** The names of the queues in a file that has to exist. */
export async function sqliteQueues(given: string): Promise<string[]> {
  const path = resolve(given);
  const db = await openFile(path, false);
  try {
    return db
      .prepare('SELECT name FROM queues ORDER BY name')
      .all()
      .map(({ name }) => name as string);
  } catch (error) {
    throw explain(error, path);
  } finally {
    db.close();
  }
}
