import { announce } from '../delivery/announce.ts';
import { Recovery } from '../delivery/recovery.ts';
import { SKIPPED, type Result } from '../delivery/result.ts';
import { isOffline, Sender } from '../delivery/sender.ts';
import { judge } from '../delivery/verdict.ts';
import type { Settings } from '../settings.ts';
import type { Claimed, Outbox, Settlement } from '../stores/store.ts';
import { within } from '../waiting.ts';
import { BatchFilling } from './batch-filling.ts';
import { flushUpTo } from './flush.ts';
import { Leases } from './leases.ts';
import { RoundRunner } from './round-runner.ts';
import { Sweeps } from './sweeps.ts';

type Finished = Settlement & { report: Claimed; result: Result };

/** Claims reports, has them sent, and stores what came of it. Each round is one commit. */
export class ReportDispatcher {
  #settings: Settings;
  #open: () => Promise<Outbox>;
  #onDeath: () => void;
  #leases: Leases<Finished>;
  #rounds: RoundRunner;
  #sender: Sender;
  #recovery: Recovery;
  #filling: BatchFilling;
  #sweeps = new Sweeps();
  #closing = false;
  #abort = new AbortController();
  /** The reports of each request under way, with the time at which they were claimed. */
  #requests = new Map<Claimed[], number>();
  /** The lowest seq among the reports that the last round claimed, or -1 if it could not look for any. */
  #lowestClaimed = -1;

  constructor(settings: Settings, open: () => Promise<Outbox>, onDeath: () => void) {
    this.#settings = settings;
    this.#open = open;
    this.#onDeath = onDeath;
    this.#filling = new BatchFilling(settings.batch);
    this.#leases = new Leases(settings.lease, () => this.#sending().map(({ seq }) => seq));
    this.#rounds = new RoundRunner(settings, () => this.#round());
    this.#recovery = new Recovery(settings.clock, { sweep: this.#sweepQueue, probe: this.#sweepQueue });
    this.#sender = new Sender(settings, (resetTimeout) => this.#recovery.blocked(resetTimeout));
    globalThis.addEventListener?.('online', this.#sweepQueue);
    this.#rounds.wake();
  }

  /** New reports are on their way into the store. */
  expect(count: number): void {
    this.#filling.add(count, this.#settings.clock.now());
  }

  wake(): void {
    this.#rounds.wake();
  }

  /** It serves as a probe too: an open breaker admits the first report, and its refusal of the next ends the sweep. */
  readonly #sweepQueue = (): void => {
    this.#sweeps.planWholeQueue();
    this.#rounds.wake();
  };

  #sending(): Claimed[] {
    return [...this.#requests.keys()].flat();
  }

  #maySend(): boolean {
    return !this.#closing && !isOffline();
  }

  /** Resolves with the time until the next round is needed. */
  async #round(): Promise<number> {
    const { batch, clock, concurrency } = this.#settings;
    const outbox = await this.#open();
    const now = Math.floor(clock.now());
    const freeRequests = this.#maySend() ? concurrency - this.#requests.size : 0;
    const fillingFor = this.#sweeps.flushing ? 0 : this.#filling.timeLeft(now);
    const mayClaim = freeRequests > 0 && fillingFor === 0;
    const limit = mayClaim ? (batch?.size ?? freeRequests) : 0;
    const sweep = this.#sweeps.current;

    const { claimed, lost, readyAt, settled } = await this.#leases.takeTurn(now, limit, (turn) =>
      outbox.exchange({ ...turn, followers: !!batch, sweep }),
    );
    this.#announce(settled.filter(({ seq }) => !lost.includes(seq)));
    this.#lowestClaimed = mayClaim ? claimed.reduce((lowest, { seq }) => Math.min(lowest, seq), Infinity) : -1;
    if (!mayClaim) return fillingFor || Infinity;

    const tookAll = claimed.length < limit;
    this.#filling.take(claimed.length, tookAll, now);
    if (sweep && tookAll) this.#sweeps.finish(sweep);
    else if (sweep) this.#sweeps.advance(sweep, claimed, now);
    if (!batch) for (const report of claimed) void this.#send([report], now);
    else if (claimed.length) void this.#send(claimed, now);

    if (this.#requests.size >= concurrency) return Infinity;
    if (!tookAll || this.#sweeps.current) return 0;
    return (readyAt ?? Infinity) - clock.now();
  }

  #announce(stored: Finished[]): void {
    for (const { report, result, verdict } of stored) {
      announce(this.#settings, report, result, verdict);
      if (verdict.kind === 'dead') this.#onDeath();
    }
  }

  async #send(reports: Claimed[], claimedAt: number): Promise<void> {
    this.#requests.set(reports, claimedAt);
    const results = await this.#sender.send(reports, this.#abort.signal);
    if (this.#requests.delete(reports)) this.#finish(reports, results, claimedAt);
  }

  #finish(reports: Claimed[], results: Map<object, Result>, claimedAt: number): void {
    for (const report of reports) {
      const result = results.get(report) ?? SKIPPED;
      const early = report.due > claimedAt;
      const verdict = judge(this.#settings, report, result, early);
      this.#leases.finished.push({ seq: report.seq, report, result, verdict });
      if (result.kind === 'failed') this.#sweeps.noteFailure(report.seq);
      // The breaker would refuse the rest too.
      if (result.kind === 'refused') this.#sweeps.cancelAll();
      this.#recovery.observe(result, early);
    }
    this.#rounds.wakeAfterLull();
  }

  flush(last: number): Promise<void> {
    this.#filling.stopWaiting();
    return flushUpTo(last, {
      sending: () => this.#sending(),
      unsettled: () => [...this.#sending(), ...this.#leases.finished.map(({ report }) => report)],
      sweep: (range) => this.#sweeps.planForFlush(range),
      hasClaimedUpTo: (seq) => !this.#maySend() || (!this.#sweeps.current && this.#lowestClaimed > seq),
      until: (done) => this.#rounds.until(done),
    });
  }

  /** Waits for the sends under way. Those that outlast `timeout` are called off, and their reports given back. */
  async close(timeout: number): Promise<void> {
    this.#closing = true;
    this.#recovery.stop();
    globalThis.removeEventListener?.('online', this.#sweepQueue);
    const idle = (): Promise<void> => this.#rounds.until(() => !this.#requests.size && !this.#leases.finished.length);
    try {
      await within(timeout, idle(), () => {});
      this.#abort.abort();
      for (const [reports, claimedAt] of this.#requests) this.#finish(reports, new Map(), claimedAt);
      this.#requests.clear();
      await idle();
    } finally {
      this.#abort.abort();
      await this.#rounds.stop();
    }
  }
}
