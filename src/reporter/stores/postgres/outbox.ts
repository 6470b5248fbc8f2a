import type { Limits } from '../../queue/limits.ts';
import { applyChange, type QueueState, type StateChange } from '../../queue/queue-state.ts';
import { skippedDeath, type NewReport, type LastFailure } from '../../queue/records.ts';
import type * as Stored from '../store.ts';
import { fromJson } from '../stored-json.ts';
import { NO_SUCH_FUNCTION, sqlStateOf } from './errors.ts';
import { literal } from './literal.ts';
import {
  addCall,
  chainOf,
  deadFrom,
  hashOf,
  parametersOf,
  waitingFrom,
  type DeadRow,
  type PendingRow,
} from './rows.ts';
import { searchSql } from './search.ts';
import type { Site, Usage } from './site.ts';
import { countUnresolved } from './sql/superseded.ts';

/** A busy sender scans for arrivals only this often, since each scan reads past deleted rows until a vacuum. */
const TAKE_IN_EVERY = 250;

type Summary = Stored.Summary & { arrived: number };
interface Facts {
  usage: Usage;
  now: number;
}

/** `jsonb` refuses a NUL and a lone surrogate, which the text of an error may hold. */
const fitForJsonb = <T>(value: T): T =>
  JSON.parse(
    JSON.stringify(value, (_, member) =>
      typeof member === 'string' ? member.toWellFormed().replaceAll('\0', '\uFFFD') : member,
    ),
  );

/** Skips null rows, which occur during a restore while a pending row's report has not been restored yet. */
const waitingIn = (rows: PendingRow[]): Stored.Waiting[] => rows.filter(Boolean).map(waitingFrom);

/** One queue in Postgres. Most methods call a stored function. Their queries run one at a time, in order. */
export class PostgresOutbox implements Stored.Outbox {
  readonly close: () => unknown;
  #site: Site;
  #name: string;
  #queue: string;
  #signal?: AbortSignal;
  /** Whether the caller's times are used, in place of the database's. */
  #simulated: boolean;
  #claimWasFull = false;
  #tookInAt = 0;
  #previous: Promise<unknown> = Promise.resolve();

  constructor(site: Site, name: string, { signal, simulatedTime = true }: Stored.OpenOptions, close: () => unknown) {
    this.#site = site;
    this.#name = fitForJsonb(name);
    this.#queue = hashOf(name);
    this.#signal = signal;
    this.#simulated = simulatedTime;
    this.close = close;
  }

  #inOrder<R>(work: () => Promise<R>): Promise<R> {
    const result = this.#previous.then(work);
    this.#previous = result.catch(() => {});
    return result;
  }

  async #callNow<R>(routine: string, given: object, now?: number): Promise<R> {
    const { database, quotedName } = this.#site;
    const queue = this.#queue;
    const own = {
      queue,
      name: this.#name,
      lock: parseInt(queue.slice(0, 12), 16),
      now: this.#simulated ? now : undefined,
    };
    const sql = `SELECT ${quotedName}.${routine}(${literal(JSON.stringify({ ...own, ...given }))})::text AS value`;
    return JSON.parse((await database.run(sql, this.#signal))!) as R;
  }

  #call<R>(routine: string, given: object, now?: number): Promise<R> {
    return this.#inOrder(() => this.#callNow<R>(routine, given, now));
  }

  /** Calls a stored function whose answer includes the database's time and the store's usage, and records both. */
  async #callForFacts<R>(routine: string, given: object, now?: number): Promise<R & Facts> {
    const askedAt = performance.now();
    const answer = await this.#callNow<R & Facts>(routine, given, now);
    this.#site.learn(answer.usage, answer.now, askedAt);
    return answer;
  }

  /** Makes the queue's row, if it has none. */
  async register(): Promise<void> {
    if (!(await this.#summaries(this.#queue)).length) await this.#call('change_state', { expected: {}, changed: {} });
  }

  add(reports: NewReport[], limits: Required<Limits>, now: number, keepLatest = false): Promise<(Error | undefined)[]> {
    const queue = this.#queue;
    return this.#inOrder(async () => {
      const chains = keepLatest ? reports.map((report) => chainOf(queue, report)) : [];
      await this.#callForFacts('take_in_arrivals', { chains: [], isTurn: true }, now);
      if (keepLatest) await this.#site.findReplaceable(chains, now);
      const refusals = reports.map(({ bytes }, index) => this.#site.admit(bytes, limits, chains[index]));
      const placing = { queue, keepLatest, now, madeAt: this.#simulated ? now : undefined };
      const statements = reports
        .filter((_, index) => !refusals[index])
        .map((report) => `SELECT ${addCall(this.#site.quotedName, parametersOf(report, placing).map(literal))}`);
      if (statements.length) await this.#site.database.run(statements.join(';'), this.#signal);
      // Take the new reports into the queue now, or the reports that they replace would still be counted and listed.
      if (keepLatest) await this.#callNow('take_in_arrivals', { chains: [] }, now).catch(() => {});
      return refusals;
    });
  }

  async exchange({ now, until, settle, update = {}, ...trip }: Stored.ReportRoundTrip): Promise<Stored.ReportAnswer> {
    const delivered = settle.filter(({ verdict }) => verdict.kind === 'delivered').map(({ seq }) => seq);
    const failed = settle.flatMap(({ seq, verdict }): object[] => {
      if (verdict.kind === 'dead') return [{ seq, death: JSON.stringify(verdict.death) }];
      return verdict.kind === 'pending' ? [{ seq, ...verdict, setback: JSON.stringify(verdict.setback) }] : [];
    });
    const keys = Object.fromEntries(settle.map(({ seq, key }) => [seq, key]));
    const isBusy = this.#claimWasFull && performance.now() - this.#tookInAt < TAKE_IN_EVERY;
    if (!isBusy) this.#tookInAt = performance.now();
    const given = {
      ...trip,
      lease: until - now,
      delivered,
      failed,
      keys,
      isBusy,
      news: fitForJsonb(update),
      isTurn: true,
    };
    type Answer = Omit<Stored.ReportAnswer, 'claimed'> & { rows: PendingRow[] | null };
    const {
      rows,
      full,
      lost,
      readyAt,
      pending,
      state,
      now: then,
    } = await this.#inOrder(() => this.#callForFacts<Answer>('exchange', given, now));
    const claimed = waitingIn(rows ?? []);
    if (trip.limit && !this.#simulated) this.#claimWasFull = claimed.length === trip.limit && !trip.unsentFirst;
    return { claimed, full, lost, readyAt: readyAt ?? undefined, pending, state, now: this.#simulated ? now : then };
  }

  async exchangeAlerts({ now, until, ...trip }: Stored.AlertRoundTrip): ReturnType<Stored.Outbox['exchangeAlerts']> {
    const { rows, readyAt } = await this.#call<{ rows: DeadRow[]; readyAt: number | null }>(
      'exchange_alerts',
      { ...trip, lease: until - now },
      now,
    );
    return { claimed: rows.map(deadFrom), readyAt: readyAt ?? undefined };
  }

  async pending(range: Stored.SeqRange, limit: number, search?: Stored.PendingSearch): Promise<Stored.Waiting[]> {
    if (!search) return waitingIn(await this.#call<PendingRow[]>('list_pending', { ...range, limit }));
    const { database, quotedName } = this.#site;
    const sql = searchSql(quotedName, this.#queue, range, limit, search);
    const page = waitingIn(JSON.parse((await this.#inOrder(() => database.run(sql, this.#signal)))!));
    // Treat a short page as the last: the highest possible seq ends the caller's paging without another scan.
    if (page.length && page.length < limit) page.at(-1)!.seq = Number.MAX_SAFE_INTEGER;
    return page;
  }

  async dead(range: Stored.SeqRange, limit: number): Promise<Stored.Dead[]> {
    return (await this.#call<DeadRow[]>('list_dead', { ...range, limit })).map(deadFrom);
  }

  async #takeInAll(now: number): Promise<void> {
    while ((await this.#call<{ more: boolean }>('take_in_arrivals', { chains: [] }, now)).more);
  }

  async redrive(keys: readonly string[], now: number, skipSuperseded?: boolean): Promise<Stored.Redriven> {
    await this.#takeInAll(now);
    const given = { keys: fitForJsonb(keys), redrive: true, skipSuperseded };
    return this.#call<Stored.Redriven>('redrive', given, now).catch(async (error) => {
      if (skipSuperseded || sqlStateOf(error) !== NO_SUCH_FUNCTION) throw error;
      return { count: await this.#call<number>('remove_dead', given, now), superseded: 0 };
    });
  }

  discard(keys: readonly string[]): Promise<number> {
    return this.#call('remove_dead', { keys: fitForJsonb(keys) });
  }

  async #find(
    keys: readonly string[],
    now: number,
  ): Promise<[seq: number, attempts: number, setback: string | null][]> {
    await this.#takeInAll(now);
    return this.#call('find_pending', { keys: fitForJsonb(keys) });
  }

  async cancel(keys: readonly string[], now: number): Promise<number> {
    return this.#call('cancel', { seqs: (await this.#find(keys, now)).map(([seq]) => seq) }, now);
  }

  async skip(keys: readonly string[], now: number): Promise<number> {
    const deaths = (await this.#find(keys, now)).map(([seq, attempts, setback]) => ({
      seq,
      death: JSON.stringify(skippedDeath({ attempts, setback: fromJson<LastFailure>(setback) }, now)),
    }));
    // The last report of an id goes first. It flags all ahead of it as superseded, so that the others need not.
    return this.#call('skip', { deaths: deaths.sort((a, b) => b.seq - a.seq) }, now);
  }

  async changeState(change: StateChange): Promise<boolean> {
    for (;;) {
      const { state } = await this.summary();
      const next = applyChange(state, fitForJsonb(change));
      if (!next) return false;
      const names = (Object.keys(next) as (keyof QueueState)[]).filter((name) => next[name] !== state[name]);
      const membersOf = (source: QueueState): object =>
        Object.fromEntries(names.map((name) => [name, source[name] ?? null]));
      if (await this.#call<boolean>('change_state', { expected: membersOf(state), changed: membersOf(next) }))
        return true;
    }
  }

  async #summaries(queue: string | undefined): Promise<Stored.Summary[]> {
    const { queues } = await this.#inOrder(() => this.#callForFacts<{ queues: Summary[] }>('summaries', { queue }));
    return queues.map(({ arrived, oldest, readyAt, ...rest }) => {
      this.#site.usage.count += arrived;
      return { ...rest, oldest: oldest ?? undefined, readyAt: readyAt ?? undefined };
    });
  }

  async summary(): Promise<Stored.Summary> {
    const [own] = await this.#summaries(this.#queue);
    return own ?? { name: this.#name, pending: 0, dead: 0, last: 0, hasFailed: false, state: {} };
  }

  owedAlerts(): Promise<number> {
    return this.#call('count_owed_alerts', {});
  }

  async unresolved(): Promise<number> {
    const { database, quotedName } = this.#site;
    return Number(await this.#inOrder(() => database.run(countUnresolved(quotedName, this.#queue), this.#signal)));
  }

  async neighbours(): Promise<Stored.Summary[]> {
    return (await this.#summaries(undefined)).sort((a, b) => (a.name < b.name ? -1 : 1));
  }
}
