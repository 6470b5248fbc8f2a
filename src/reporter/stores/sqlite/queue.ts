import type { DatabaseSync } from 'node:sqlite';
import { admit, type Limits } from '../../queue/limits.ts';
import { applyChange, type QueueState, type StateChange } from '../../queue/queue-state.ts';
import { inheritFrom, skippedDeath, type Death, type NewReport, type LastFailure } from '../../queue/records.ts';
import { restamp } from '../../queue/stamps.ts';
import { claim } from '../claim.ts';
import { afterAdding, afterStep, afterRoundTrip, lateNow, SLACK, stepBack } from '../clock-steps.ts';
import { PAGE_BYTES } from '../store.ts';
import type * as Stored from '../store.ts';
import { deathFrom, fromJson } from '../stored-json.ts';
import { INDEX_BY_ID, prepareStatements, type Statements } from './statements.ts';

type Row = Record<string, unknown> & { seq: number; id: string; bytes: number; next: number | null };
type Usage = { last: number; count: number; bytes: number };

/** What the connection tells a queue about the current transaction. */
export interface TransactionContext {
  /** Milliseconds since the request was made. */
  waited: number;
  /** The bytes of new reports for which the disk has room. */
  room: number;
  noRoom(): Error;
  /** The file was merged into another, so a seq that a sender holds may be another report's. */
  renumbered: boolean;
}

const toJson = (value: object | undefined): string | null => (value ? JSON.stringify(value) : null);
const timeIn = (row: unknown): number | undefined => (row as { at: number } | undefined)?.at;

const sizeOf = (rows: Row[]): number => rows.reduce((sum, { bytes }) => sum + bytes, 0);

function summaryOf({ oldest, readyAt, hasFailed, state, ...counts }: Record<string, unknown>): Stored.Summary {
  const facts = {
    oldest: oldest ?? undefined,
    readyAt: readyAt ?? undefined,
    hasFailed: !!hasFailed,
    state: fromJson(state) ?? {},
  };
  return { ...counts, ...facts } as Stored.Summary;
}

function onePage(rows: unknown[]): Row[] {
  let bytes = 0;
  return (rows as Row[]).filter((row, index) => (bytes += row.bytes) <= PAGE_BYTES || index === 0);
}

/** The methods of an outbox. The caller runs each within a transaction, and may retry it. */
export class SqliteQueue {
  #db: DatabaseSync;
  #sql: Statements;
  #context: TransactionContext;

  constructor(db: DatabaseSync, queue: number, context: TransactionContext) {
    this.#db = db;
    this.#sql = prepareStatements(db, queue);
    this.#context = context;
  }

  /** Loads each row's key and body. Fields are copied by name, as V8 is slow to spread SQLite's row objects. */
  #whole(rows: Row[]): Stored.Claimed[] {
    const contents = rows.length ? this.#sql.reports.all(JSON.stringify(rows.map(({ seq }) => seq))) : [];
    return rows.map((row, index) => {
      const { key, reportedAt, body } = contents[index]!;
      const { seq, id, bytes, attempts, due } = row;
      const report = { seq, key, id, body, bytes, reportedAt, attempts, due } as Stored.Claimed;
      if (row.extras) report.extras = fromJson(row.extras);
      if (row.setback) report.setback = fromJson(row.setback);
      if ((row.extras && !report.extras) || (row.setback && !report.setback)) report.damaged = true;
      return report;
    });
  }

  /** Reads the queue's state. If the clock was set back, it first moves all stored times back to match. */
  #stateAt(now: number): QueueState {
    const state = fromJson<QueueState>(this.#sql.state.get()!.state) ?? {};
    const step = stepBack(state, now);
    if (!step) return state;
    this.#sql.stepPending.run({ step, slack: SLACK });
    this.#sql.stepAlerts.run(step);
    const stepped = afterStep(state, step);
    this.#sql.setState.run(JSON.stringify(stepped));
    return stepped;
  }

  /** The reports of one id form a chain through `next`, in which all but the first are blocked. */
  #enqueue(
    seq: number,
    { id, bytes, notBefore }: Pick<NewReport, 'id' | 'bytes' | 'notBefore'>,
    now: number,
    madeAt: number | null,
    extras: string | null,
    setback: string | null = null,
  ): void {
    const blocked = this.#sql.link.run(seq, id).changes ? 1 : 0;
    this.#sql.insertPending.run(seq, id, bytes, notBefore ?? now, notBefore ?? 0, blocked, madeAt, extras, setback);
  }

  /** Takes a report out of its chain, and gives its size. */
  #dequeue(seq: number): number | undefined {
    const sql = this.#sql;
    const row = sql.peek.get(seq) as (Row & { blocked: number }) | undefined;
    if (!row) return undefined;
    sql.deletePending.run(seq);
    const previous = row.blocked ? sql.previous.get(seq, seq) : undefined;
    if (previous) sql.setNext.run(row.next, previous.seq!);
    else if (row.next) sql.unblock.run(row.next);
    return row.bytes;
  }

  #drop(seq: number): void {
    this.#dequeue(seq);
    this.#sql.deleteReport.run(seq);
  }

  #replaceable(id: string, now: number) {
    this.#db.exec(INDEX_BY_ID);
    return (this.#sql.ofId.all(now, id) as Row[])
      .filter(({ leased }) => !leased)
      .map((row) => ({ ...row, setback: fromJson<LastFailure>(row.setback) }));
  }

  add(
    given: NewReport[],
    limits: Required<Limits>,
    askedAt: number,
    keepLatest?: boolean,
    isFirst = false,
  ): (Error | undefined)[] {
    const sql = this.#sql;
    const context = this.#context;
    const now = lateNow(askedAt, context.waited);
    const [reports, state] = restamp(given, this.#stateAt(now), isFirst);
    const before = sql.usage.get() as Usage;
    const usage = { ...before };
    const refusals = reports.map((report) => {
      const replaced = keepLatest ? this.#replaceable(report.id, now) : [];
      const withKeysAndIndexes = report.bytes + 400;
      const refusal =
        context.room < withKeysAndIndexes ? context.noRoom() : admit(usage, report.bytes, limits, replaced);
      if (refusal) return refusal;
      context.room -= withKeysAndIndexes;
      for (const { seq } of replaced) this.#drop(seq);
      sql.insertReport.run(++usage.last, report.key, report.reportedAt, report.body);
      const [madeAt, failure] = inheritFrom(replaced, askedAt);
      this.#enqueue(usage.last, report, askedAt, madeAt, toJson(report.extras), toJson(failure));
      return undefined;
    });
    if (usage.last === before.last) return refusals;
    sql.count.run(usage.last, usage.count - before.count, 0, usage.bytes - before.bytes);
    sql.setState.run(JSON.stringify(afterAdding(state, now, keepLatest)));
    return refusals;
  }

  #isOther({ seq, key }: { seq: number; key?: string }): boolean {
    return this.#context.renumbered && !this.#sql.hasKey.get(seq, key ?? '');
  }

  /** Flags the reports ahead of a dying one as superseded, because no unflagged later one may be left when they die. */
  #markAhead(seq: number): void {
    const { previous, markPending } = this.#sql;
    // A flagged report with `made_at` was not redriven, so this loop has flagged it and all ahead of it before.
    for (let ahead = previous.get(seq, seq); ahead && markPending.run(ahead.seq!).changes;) {
      ahead = ahead.blocked ? previous.get(ahead.seq!, ahead.seq!) : undefined;
    }
  }

  #kill(seq: number, death: Death): void {
    if (this.#sql.isUnmarkedFollower.get(seq)) this.#markAhead(seq);
    this.#sql.insertDead.run(JSON.stringify(death), seq);
    this.#dequeue(seq);
  }

  #settle({ settle, holder }: Stored.ReportRoundTrip): number[] {
    const sql = this.#sql;
    const lost: number[] = [];
    const delivered: number[] = [];
    let died = 0;
    let freed = 0;
    for (const settlement of settle) {
      const { seq, verdict } = settlement;
      if (this.#isOther(settlement)) lost.push(seq);
      else if (verdict.kind === 'pending') {
        const { attempts, due, hold, setback } = verdict;
        if (!sql.reschedule.run(attempts, due, hold, toJson(setback), seq, holder).changes) lost.push(seq);
      } else if (verdict.kind === 'dead') {
        if (!sql.isHeld.get(seq, holder)) lost.push(seq);
        else {
          this.#kill(seq, verdict.death);
          died++;
        }
      } else {
        const bytes = this.#dequeue(seq);
        if (bytes === undefined) lost.push(seq);
        else {
          delivered.push(seq);
          freed += bytes;
        }
      }
    }
    if (delivered.length) sql.deleteReports.run(JSON.stringify(delivered));
    if (delivered.length || died) sql.count.run(0, -delivered.length - died, died, -freed);
    return lost;
  }

  exchange(trip: Stored.ReportRoundTrip): Stored.ReportAnswer {
    const sql = this.#sql;
    const { holder, sweep, update = {} } = trip;
    const now = lateNow(trip.now, this.#context.waited);
    const until = trip.until + now - trip.now;
    const before = this.#stateAt(now);
    const lost = this.#settle(trip);
    for (const seq of trip.renew) sql.renew.run(until, seq, holder);
    const pending = sql.state.get()!.pending as number;
    const state = afterRoundTrip(before, update, now, pending, () => !!sql.anyFailed.get());
    if (JSON.stringify(state) !== JSON.stringify(before)) sql.setState.run(JSON.stringify(state));
    if (state.paused || !pending) return { claimed: [], full: false, lost, pending, state };

    const steps = claim<Row, unknown>(trip, {
      unsent: () => sql.unsent.all(now),
      due: (limit) => sql.due.all(Math.min(trip.dueBy ?? now, now), limit),
      early: (limit) => sql.early.all(sweep!.after, sweep!.last, now, now, limit),
      follower: (seq) => sql.follower.all(seq, now),
      lease: ({ seq }) => sql.lease.run(until, holder, seq),
    });
    let step = steps.next();
    while (!step.done) step = steps.next(step.value as Row[]);
    const claimed = this.#whole(step.value.claimed);
    return { claimed, full: step.value.full, lost, readyAt: timeIn(sql.readyAt.get()), pending, state };
  }

  exchangeAlerts(trip: Stored.AlertRoundTrip): { claimed: Stored.OwedAlert[]; readyAt?: number } {
    const sql = this.#sql;
    const { holder, now, until } = trip;
    for (const { seq, retryAt } of trip.settle.filter((settlement) => !this.#isOther(settlement))) {
      if (retryAt === undefined) sql.alerted.run(seq);
      else sql.postponeAlert.run(retryAt, seq, holder);
    }
    for (const seq of trip.renew) sql.renewAlert.run(until, seq, holder);
    if (trip.hasten && sql.alertAt.get()) sql.hasten.run();
    const claimed: Stored.OwedAlert[] = [];
    let bytes = 0;
    for (const row of sql.owed.all(now, trip.limit) as Row[]) {
      const owed = { ...row, death: deathFrom(row.death) } as unknown as Stored.OwedAlert;
      if (owed.death.reason === 'skipped') {
        if (bytes > PAGE_BYTES) break;
        bytes += row.bytes;
        owed.body = sql.report.get(row.seq)!.body as string;
      }
      sql.leaseAlert.run(until, holder, row.seq);
      claimed.push(owed);
    }
    return { claimed, readyAt: timeIn(sql.alertAt.get()) };
  }

  pending({ after, last }: Stored.SeqRange, limit: number, search: Stored.PendingSearch = {}): Stored.Waiting[] {
    const { ids, begunBy = Infinity } = search;
    const rows = onePage(this.#sql.page.all({ after, last, limit, ids: toJson(ids), begunBy }));
    return this.#whole(rows).map((report, index) =>
      Object.assign(report, { nextTryAt: rows[index]!.nextTryAt as number }),
    );
  }

  dead({ after, last }: Stored.SeqRange, limit: number): Stored.Dead[] {
    const rows = onePage(this.#sql.dead.all(after, last, limit));
    return this.#whole(rows).map((report, index) =>
      Object.assign(report, { death: deathFrom(rows[index]!.death), superseded: !!rows[index]!.superseded }),
    );
  }

  #removeDead(keys: readonly string[]): Row[] {
    return keys.flatMap((key) => this.#sql.deleteDead.all(key) as Row[]).sort((a, b) => a.seq - b.seq);
  }

  redrive(keys: readonly string[], now: number, skipSuperseded?: boolean): Stored.Redriven {
    const latest = keys.filter((key) => !this.#sql.isSuperseded.get(key));
    let { last } = this.#sql.usage.get() as Usage;
    const rows = this.#removeDead(skipSuperseded ? latest : keys);
    for (const row of rows) {
      this.#sql.renumberReport.run(++last, row.seq);
      this.#enqueue(last, row, now, null, row.extras as string | null);
    }
    this.#sql.count.run(last, rows.length, -rows.length, 0);
    return { count: rows.length, superseded: keys.length - latest.length };
  }

  discard(keys: readonly string[]): number {
    const rows = this.#removeDead(keys);
    for (const { seq } of rows) this.#sql.deleteReport.run(seq);
    this.#sql.count.run(0, 0, -rows.length, -sizeOf(rows));
    return rows.length;
  }

  skip(keys: readonly string[], now: number): number {
    const rows = this.#sql.byKeys.all(now, JSON.stringify(keys), keys.length) as Row[];
    for (const { seq, attempts, setback } of rows) {
      this.#kill(seq, skippedDeath({ attempts: attempts as number, setback: fromJson<LastFailure>(setback) }, now));
    }
    this.#sql.count.run(0, -rows.length, rows.length, 0);
    return rows.length;
  }

  cancel(keys: readonly string[], now: number): number {
    const rows = this.#sql.byKeys.all(now, JSON.stringify(keys), keys.length) as Row[];
    for (const { seq } of rows) this.#drop(seq);
    this.#sql.count.run(0, -rows.length, 0, -sizeOf(rows));
    return rows.length;
  }

  changeState(change: StateChange): boolean {
    const state = applyChange(fromJson(this.#sql.state.get()!.state) ?? {}, change);
    if (state) this.#sql.setState.run(JSON.stringify(state));
    return !!state;
  }

  summary(): Stored.Summary {
    return summaryOf(this.#sql.summary.get()!);
  }

  owedAlerts(): number {
    return this.#sql.countOwed.get()!.count as number;
  }

  unresolved(): number {
    return this.#sql.countUnresolved.get()!.count as number;
  }

  neighbours(): Stored.Summary[] {
    return this.#sql.summaries.all().map(summaryOf);
  }
}
