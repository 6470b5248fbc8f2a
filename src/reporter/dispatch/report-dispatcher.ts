import { announce } from '../delivery/announcer.ts';
import { Delivery, type Tried } from '../delivery/delivery.ts';
import type { Settings } from '../api/settings.ts';
import { STEP_TOLERANCE } from '../queue/queue-state.ts';
import type { Verdict } from '../queue/records.ts';
import type { Claimed, Outbox, ReportAnswer, ReportRoundTrip } from '../stores/store.ts';
import { within } from '../support/waiting.ts';
import { BatchFilling } from './batch-filling.ts';
import { flushUpTo } from './flush.ts';
import { Leases } from './leases.ts';
import { nextStep, timeUntilNextRound, type Snapshot } from './next-step.ts';
import { RoundRunner } from './round-runner.ts';
import { Sweeps } from './sweeps.ts';

/** The most bytes of reports in flight. A single report may exceed it. */
const BYTES_IN_FLIGHT = 16 * 2 ** 20;
/** The most reports that one round claims while the backend is down, when most need no request. */
const MOST_REFUSALS = 500;
const NOTHING_IS_DUE = -Number.MAX_SAFE_INTEGER;

type Finished = Tried<Claimed> & { seq: number };
type Claim = Pick<ReportRoundTrip, 'limit' | 'bytes' | 'followers' | 'unsentFirst' | 'dueBy' | 'sweep'>;

export interface DispatcherEvents {
  onDeath(): void;
  /** After each round, with the number of pending reports. */
  onRound?(pending: number): void;
  /** Wraps each round, to see whether the store works. */
  watch?<T>(round: Promise<T>): Promise<T>;
}

const sizeOf = (reports: Claimed[]): number => reports.reduce((sum, { bytes }) => sum + bytes, 0);

/** Claims reports, sends them through `Delivery`, and stores the results. Each round is one commit. */
export class ReportDispatcher {
  #settings: Settings;
  #open: () => Promise<Outbox>;
  #events: DispatcherEvents;
  #leases: Leases<Finished>;
  #rounds: RoundRunner;
  #delivery: Delivery;
  #filling: BatchFilling;
  #sweeps = new Sweeps();
  /** One set for each request in flight, or batch being split, holding its reports that have no result yet. */
  #requests = new Set<Set<Claimed>>();
  #bytesInFlight = 0;
  #refusedLastRound = 0;
  #claimedNewestFirst = false;
  /** One waiting report is tried at the start and after a resume, in case the backend is back. */
  #wantsFirstProbe = true;
  /** When `close` was called. Tries that are scheduled later are left for the next process. */
  #closingAt?: number;
  #stopped = false;
  #isEmpty = false;
  /** The lowest seq that the last round claimed. Infinity if none was ready, and -1 if the round could not claim. */
  #lowestClaimed = -1;

  constructor(settings: Settings, open: () => Promise<Outbox>, events: DispatcherEvents) {
    this.#settings = settings;
    this.#open = open;
    this.#events = events;
    this.#filling = new BatchFilling(settings.batch);
    this.#leases = new Leases(settings.lease, () => this.#sending().map(({ seq }) => seq));
    this.#rounds = new RoundRunner(
      settings,
      () => events.watch?.(this.#round()) ?? this.#round(),
      () => this.#isEmpty,
    );
    this.#delivery = new Delivery(settings, this.#sweepQueue);
    globalThis.addEventListener?.('online', this.#onOnline);
    this.#rounds.wake();
  }

  /** Announces new reports that are stored, or will be before the next round. */
  expect(count: number): void {
    this.#filling.add(count, this.#settings.steadyNow());
    this.#rounds.wake();
  }

  /** Resolves after the next round. */
  refresh(): Promise<void> {
    return this.#rounds.until(() => true);
  }

  readonly #sweepQueue = (): void => {
    this.#sweeps.planWholeQueue();
    this.#rounds.wake();
  };

  readonly #onOnline = (): void => {
    this.#delivery.gate.reset();
    this.#sweepQueue();
  };

  #sending(): Claimed[] {
    return [...this.#requests].flatMap((reports) => [...reports]);
  }

  /** Whether sending is stopped, paused, throttled or offline. `flush` and `close` do not wait for that to end. */
  #isHeldBack(): boolean {
    return this.#stopped || !this.#delivery.holds.maySend();
  }

  #freeRequests(): number {
    const { holds, pace } = this.#delivery;
    if (this.#isHeldBack() || this.#bytesInFlight >= BYTES_IN_FLIGHT) return 0;
    return pace.roomFor(Math.max(holds.requestsAtOnce(this.#settings.concurrency) - this.#requests.size, 0));
  }

  #snapshot(): Snapshot {
    const { gate, holds, pace } = this.#delivery;
    const now = this.#settings.steadyNow();
    const isHurried = this.#sweeps.flushing || this.#closingAt !== undefined;
    return {
      freeRequests: this.#freeRequests(),
      timeUntilProbe: this.#wantsFirstProbe ? 0 : gate.timeUntilProbe(now),
      batchFillsFor: isHurried ? 0 : this.#filling.timeLeft(now),
      heldFor: holds.throttledFor() || holds.offlineFor(),
      rateLimitedFor: pace.timeUntilRoom(),
    };
  }

  /** Resolves with the time until the next round is needed. */
  async #round(): Promise<number> {
    const outbox = await this.#open();
    const step = nextStep(this.#snapshot());
    this.#lowestClaimed = -1;
    let nextDue = 0;
    if (step.kind === 'probe') await this.#probe(outbox);
    else if (step.kind === 'claim') nextDue = await this.#claimAndSend(outbox, step.requests);
    else await this.#makeRoundTrip(outbox, { limit: 0 });
    return timeUntilNextRound(this.#snapshot(), nextDue);
  }

  /** Adjusts a verdict if the clock was set back during its request. The store adjusts only times it already has. */
  #verdictAt({ report, verdict }: Finished, stepped: number): Verdict {
    const step = stepped - report.steppedAtClaim!;
    if (verdict.kind !== 'pending' || step <= STEP_TOLERANCE) return verdict;
    return { ...verdict, due: verdict.due - step, hold: Math.max(verdict.hold - step, 0) };
  }

  async #makeRoundTrip(outbox: Outbox, claim: Claim): Promise<ReportAnswer & { now: number }> {
    const now = Math.floor(this.#settings.clock.now());
    const stepped = Math.floor(this.#settings.steadyNow() - now);
    const update = this.#delivery.takeUpdate();
    const answer = await this.#leases.makeRoundTrip(now, claim.limit, (trip) => {
      const settle = trip.settle.map((one) => ({
        seq: one.seq,
        key: one.report.key,
        verdict: this.#verdictAt(one, stepped),
      }));
      return outbox.exchange({ ...trip, ...claim, settle, update });
    });
    for (const report of answer.claimed) report.steppedAtClaim = stepped;
    for (const { seq, report, result, verdict } of answer.settled) {
      if (answer.lost.includes(seq)) continue;
      announce(this.#settings, report, result, verdict);
      if (verdict.kind === 'dead') this.#events.onDeath();
    }
    if (this.#delivery.learn(answer.state)) this.#wantsFirstProbe = true;
    this.#isEmpty = !answer.pending && !this.#requests.size;
    this.#events.onRound?.(answer.pending);
    return { ...answer, now: answer.now ?? now };
  }

  /** Sends one waiting report alone, to see whether the backend takes it. */
  async #probe(outbox: Outbox): Promise<void> {
    const sweep = this.#sweeps.probeRange();
    const { claimed, now } = await this.#makeRoundTrip(outbox, {
      limit: 1,
      sweep,
      dueBy: this.#wantsFirstProbe ? NOTHING_IS_DUE : undefined,
    });
    if (!claimed.length && sweep.after) this.#sweeps.noteFailure(0);
    else {
      this.#delivery.gate.startProbe(this.#settings.steadyNow(), claimed.length > 0);
      this.#wantsFirstProbe = false;
    }
    if (claimed.length) this.#start(claimed, now);
  }

  /** Resolves with the time until there are more reports to claim. */
  async #claimAndSend(outbox: Outbox, free: number): Promise<number> {
    const { batch, clock, steadyNow } = this.#settings;
    const { gate } = this.#delivery;
    if (gate.isUnreachable) this.#sweeps.cancelAll();
    const sweep = this.#sweeps.current;
    // While requests fail, every other round starts with the newest unsent report, so a backlog cannot starve it.
    this.#claimedNewestFirst = gate.isStruggling && !this.#claimedNewestFirst;
    const { claimed, full, readyAt, now } = await this.#makeRoundTrip(outbox, {
      limit: batch?.size ?? Math.max(free, Math.min(2 * this.#refusedLastRound, MOST_REFUSALS)),
      bytes: Math.min(batch?.bytes ?? Infinity, BYTES_IN_FLIGHT - this.#bytesInFlight),
      followers: !!batch,
      unsentFirst: this.#claimedNewestFirst,
      dueBy: this.#closingAt,
      sweep,
    });

    this.#lowestClaimed =
      full && !claimed.length ? -1 : claimed.reduce((lowest, { seq }) => Math.min(lowest, seq), Infinity);
    this.#filling.take(claimed.length, !full, steadyNow());
    if (sweep && !full) this.#sweeps.finish(sweep);
    else if (sweep) this.#sweeps.advance(sweep, claimed, now);

    const admitted = sweep?.forFlush && !gate.isUnreachable ? [...claimed] : this.#failSomeWithoutSending(claimed, now);
    this.#refusedLastRound = claimed.length - admitted.length;
    for (let made = 0; admitted.length; made++) {
      const reports = admitted.splice(0, batch?.size ?? 1);
      if (made < free) this.#start(reports, now);
      else this.#release(reports);
    }
    if (full || this.#sweeps.current) return 0;
    return this.#closingAt === undefined ? (readyAt ?? Infinity) - clock.now() : Infinity;
  }

  /** Returns the reports that need a request. If one fails without a request, later ones of its id are released. */
  #failSomeWithoutSending(claimed: Claimed[], now: number): Claimed[] {
    const failedWithoutSending = new Map<string, boolean>();
    return claimed.filter((report) => {
      if (failedWithoutSending.get(report.id)) this.#release([report]);
      else if (!failedWithoutSending.has(report.id)) {
        const tried = this.#delivery.failWithoutSending(report, now);
        failedWithoutSending.set(report.id, !!tried);
        if (tried) this.#finish([tried]);
      }
      return !failedWithoutSending.get(report.id);
    });
  }

  #start(reports: Claimed[], claimedAt: number): void {
    if (this.#isHeldBack()) return this.#release(reports);
    const open = new Set(reports);
    this.#requests.add(open);
    this.#bytesInFlight += sizeOf(reports);
    void this.#delivery.send(reports, claimedAt, (tried) => {
      // `close` may have released these reports already.
      this.#finish(tried.filter(({ report }) => open.delete(report)));
      if (!open.size && this.#requests.delete(open)) this.#bytesInFlight -= sizeOf(reports);
    });
  }

  #release(reports: Iterable<Claimed>): void {
    this.#finish([...reports].map((report) => this.#delivery.release(report)));
  }

  #finish(tried: Tried<Claimed>[]): void {
    for (const { report, result, verdict } of tried) {
      this.#leases.finished.push({ seq: report.seq, report, result, verdict });
      if (result.kind === 'failed' || result.kind === 'declined') this.#sweeps.noteFailure(report.seq);
    }
    this.#rounds.wake();
  }

  /** Whether no more reports up to this seq can be claimed now. */
  #hasClaimedUpTo(seq: number): boolean {
    return this.#isHeldBack() || (!this.#sweeps.current && this.#lowestClaimed > seq);
  }

  async flush(): Promise<void> {
    this.#filling.stopWaiting();
    this.#delivery.gate.reset();
    this.#delivery.holds.testNetwork();
    // The flush tries every report, so no probe is needed.
    this.#wantsFirstProbe = false;
    await flushUpTo(async () => (await (await this.#open()).summary()).last, {
      sending: () => this.#sending(),
      unsettled: () => [...this.#sending(), ...this.#leases.finished.map(({ report }) => report)],
      sweep: (range) => this.#sweeps.planForFlush(range),
      hasClaimedUpTo: (seq) => this.#hasClaimedUpTo(seq),
      until: (done) => this.#rounds.until(done),
    });
    // Cancel a sweep that could not run, or it would start later, after the flush has returned.
    if (this.#isHeldBack()) this.#sweeps.cancelAll();
  }

  /** Makes the tries that are due. Tries that outlast `timeout` are aborted, and their reports released. */
  async close(timeout: number): Promise<void> {
    this.#closingAt = Math.floor(this.#settings.clock.now());
    this.#stopped = timeout === 0;
    globalThis.removeEventListener?.('online', this.#onOnline);
    const isIdle = (): boolean => !this.#requests.size && !this.#leases.finished.length;
    try {
      const drained = this.#rounds.until(() => isIdle() && this.#hasClaimedUpTo(Number.MAX_SAFE_INTEGER));
      await within(timeout, drained, () => {});
      this.#stop();
      this.#release(this.#sending());
      for (const open of this.#requests) open.clear();
      this.#requests.clear();
      await this.#rounds.until(isIdle);
    } finally {
      this.#stop();
      await this.#rounds.stop();
    }
  }

  #stop(): void {
    this.#stopped = true;
    this.#delivery.stop();
  }
}
