import { Courier, isOffline } from './courier.ts';
import { Leases } from './leases.ts';
import { Pump } from './pump.ts';
import { Recovery } from './recovery.ts';
import { SKIPPED, type Result } from './result.ts';
import type { Settings } from './settings.ts';
import type { Claimed, Outbox, SeqRange, Settlement } from './stores/store.ts';
import { announce, judge } from './verdict.ts';
import { within } from './waiting.ts';

type Finished = Settlement & { report: Claimed; result: Result };

/** Claims reports, has them sent, and stores what came of it. Each round is one commit. */
export class Dispatcher {
  #settings: Settings;
  #open: () => Promise<Outbox>;
  #onDeath: () => void;
  #leases: Leases<Finished>;
  #pump: Pump;
  #courier: Courier;
  #recovery: Recovery;
  #closing = false;
  #abort = new AbortController();
  /** The reports of each request under way, with the time at which they were claimed. */
  #sending = new Map<Claimed[], number>();
  /** Stretches of the queue to be tried ahead of schedule. */
  #sweeps: (SeqRange & { flush?: boolean })[] = [];
  /** A sweep begins behind the report that failed last, so that one bad report cannot spoil every probe. */
  #lastFailed = 0;
  /** The lowest seq among the reports that the last round claimed, or -1 if it could not look for any. */
  #lowestClaimed = -1;
  /** New reports that no batch has taken yet, and until when they may wait for more. */
  #gathered = 0;
  #gatherUntil = 0;

  constructor(settings: Settings, open: () => Promise<Outbox>, onDeath: () => void) {
    this.#settings = settings;
    this.#open = open;
    this.#onDeath = onDeath;
    this.#leases = new Leases(settings.lease, () => [...this.#sending.keys()].flat().map(({ seq }) => seq));
    this.#pump = new Pump(settings, () => this.#round());
    this.#recovery = new Recovery(settings.clock, { sweep: this.#sweep, probe: this.#sweep });
    this.#courier = new Courier(settings, (resetTimeout) => this.#recovery.blocked(resetTimeout));
    globalThis.addEventListener?.('online', this.#sweep);
    this.#pump.wake();
  }

  /** New reports are on their way into the store. */
  expect(count: number): void {
    const { batch, clock } = this.#settings;
    if (batch && !this.#gathered) this.#gatherUntil = clock.now() + batch.wait;
    this.#gathered += count;
  }

  wake(): void {
    this.#pump.wake();
  }

  readonly #sweep = (): void => {
    const start = this.#lastFailed;
    this.#sweeps = [...this.#sweeps.filter(({ flush }) => flush), { after: start, last: Number.MAX_SAFE_INTEGER }];
    if (start) this.#sweeps.push({ after: 0, last: start });
    this.#pump.wake();
  };

  /** How much longer a batch that is not full should wait. */
  #gathering(now: number): number {
    const { batch } = this.#settings;
    const filling =
      batch && this.#gathered > 0 && this.#gathered < batch.size && !this.#sweeps.some(({ flush }) => flush);
    return filling ? Math.max(this.#gatherUntil - now, 0) : 0;
  }

  async #round(): Promise<number> {
    const { batch, clock, concurrency } = this.#settings;
    const outbox = await this.#open();
    const now = Math.floor(clock.now());
    const room = this.#closing || isOffline() ? 0 : concurrency - this.#sending.size;
    const gathering = this.#gathering(now);
    const limit = gathering || !room ? 0 : (batch?.size ?? room);
    const [sweep] = this.#sweeps;

    const { claimed, lost, readyAt, settled } = await this.#leases.takeTurn(now, limit, (turn) =>
      outbox.exchange({ ...turn, followers: !!batch, sweep }),
    );
    for (const { seq, report, result, verdict } of settled) {
      if (lost.includes(seq)) continue;
      announce(this.#settings, report, result, verdict);
      if (verdict.kind === 'dead') this.#onDeath();
    }
    this.#lowestClaimed = limit ? claimed.reduce((lowest, { seq }) => Math.min(lowest, seq), Infinity) : -1;
    if (!limit) return gathering || Infinity;

    const exhausted = claimed.length < limit;
    this.#gathered = exhausted && now >= this.#gatherUntil ? 0 : Math.max(this.#gathered - claimed.length, 0);
    if (exhausted) this.#sweeps = this.#sweeps.filter((other) => other !== sweep);
    else if (sweep) sweep.after = claimed.findLast(({ due }) => due > now)?.seq ?? sweep.after;
    if (!batch) for (const report of claimed) void this.#send([report], now);
    else if (claimed.length) void this.#send(claimed, now);

    if (this.#sending.size >= concurrency) return Infinity;
    return !exhausted || this.#sweeps.length ? 0 : (readyAt ?? Infinity) - clock.now();
  }

  async #send(reports: Claimed[], claimedAt: number): Promise<void> {
    this.#sending.set(reports, claimedAt);
    const results = await this.#courier.send(reports, this.#abort.signal);
    if (this.#sending.delete(reports)) this.#finish(reports, results, claimedAt);
  }

  #finish(reports: Claimed[], results: Map<object, Result>, claimedAt: number): void {
    for (const report of reports) {
      const result = results.get(report) ?? SKIPPED;
      const early = report.due > claimedAt;
      this.#leases.finished.push({
        seq: report.seq,
        report,
        result,
        verdict: judge(this.#settings, report, result, early),
      });
      if (result.kind === 'failed') this.#lastFailed = report.seq;
      // The breaker would refuse the rest too.
      if (result.kind === 'refused') this.#sweeps = [];
      this.#recovery.observe(result, early);
    }
    this.#pump.wakeAfterLull();
  }

  /** Resolves once every report up to `last` has had a try, or cannot have one now. */
  async flush(last: number): Promise<void> {
    const underWay = [...this.#sending.keys()].flat();
    const busy = (test: (report: Claimed) => boolean): boolean =>
      [...this.#sending.keys()].some((reports) => reports.some(test)) ||
      this.#leases.finished.some(({ report }) => test(report));
    const inFlush = ({ seq }: Claimed): boolean => seq <= last;
    const drained = (): boolean =>
      !busy(inFlush) && (this.#closing || isOffline() || (!this.#sweeps.length && this.#lowestClaimed > last));

    this.#gatherUntil = 0;
    this.#sweeps.push({ after: 0, last, flush: true });
    // A try that began before the flush may have met a backend that has come back since. It gets another.
    const begun = new Set(underWay);
    await this.#pump.until(() => !busy((report) => begun.has(report)));
    this.#sweeps.push(...underWay.map(({ seq }) => ({ after: seq - 1, last: seq, flush: true })));
    await this.#pump.until(drained);
  }

  /** Waits for the sends under way. Those that outlast `timeout` are called off, and their reports given back. */
  async close(timeout: number): Promise<void> {
    this.#closing = true;
    this.#recovery.stop();
    globalThis.removeEventListener?.('online', this.#sweep);
    const idle = (): Promise<void> => this.#pump.until(() => !this.#sending.size && !this.#leases.finished.length);
    try {
      await within(timeout, idle(), () => {});
      this.#abort.abort();
      for (const [reports, claimedAt] of this.#sending) this.#finish(reports, new Map(), claimedAt);
      this.#sending.clear();
      await idle();
    } finally {
      this.#abort.abort();
      await this.#pump.stop();
    }
  }
}
