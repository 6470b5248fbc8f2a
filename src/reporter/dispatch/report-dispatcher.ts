import { Announcer } from '../delivery/announcer.ts';
import { Delivery, type Tried } from '../delivery/delivery.ts';
import { isOffline } from '../delivery/sender.ts';
import type { QueueState } from '../queue/queue-state.ts';
import type { Settings } from '../api/settings.ts';
import type { Claimed, Outbox, ReportAnswer, ReportTurn } from '../stores/store.ts';
import { within } from '../support/waiting.ts';
import { BatchFilling } from './batch-filling.ts';
import { flushUpTo } from './flush.ts';
import { Leases } from './leases.ts';
import { RoundRunner } from './round-runner.ts';
import { Sweeps } from './sweeps.ts';

/** The reports under way stay within this size, unless there is only one. */
const BYTES_IN_FLIGHT = 16 * 2 ** 20;
/** Reports that one round refuses while the backend is unreachable. */
const REFUSALS_PER_ROUND = 500;
const NOTHING_IS_DUE = -Number.MAX_SAFE_INTEGER;

type Finished = Tried<Claimed> & { seq: number };
type Claim = Pick<ReportTurn, 'limit' | 'bytes' | 'followers' | 'unsentFirst' | 'dueBy' | 'sweep'>;

export interface DispatcherEvents {
  onDeath(): void;
  /** After each round, with the number of pending reports. */
  onRound?(pending: number): void;
}

const sizeOf = (reports: Claimed[]): number => reports.reduce((sum, { bytes }) => sum + bytes, 0);

/** Claims reports, has them sent, and stores what came of it. Each round is one commit. */
export class ReportDispatcher {
  #settings: Settings;
  #open: () => Promise<Outbox>;
  #events: DispatcherEvents;
  #leases: Leases<Finished>;
  #rounds: RoundRunner;
  #delivery: Delivery;
  #announcer: Announcer;
  #filling: BatchFilling;
  #sweeps = new Sweeps();
  /** The reports of each request under way. */
  #requests = new Set<Claimed[]>();
  #bytesInFlight = 0;
  /** One waiting report is tried at the start and after a resume, in case the backend is back. */
  #wantsFirstProbe = true;
  #paused = false;
  /** When `close` was called. Tries that are scheduled later are left for the next process. */
  #closingAt?: number;
  #stopped = false;
  /** The lowest seq among the reports that the last round claimed, or -1 if it could not look for any. */
  #lowestClaimed = -1;

  constructor(settings: Settings, open: () => Promise<Outbox>, events: DispatcherEvents) {
    this.#settings = settings;
    this.#open = open;
    this.#events = events;
    this.#filling = new BatchFilling(settings.batch);
    this.#announcer = new Announcer(settings);
    this.#leases = new Leases(settings.lease, () => this.#sending().map(({ seq }) => seq));
    this.#rounds = new RoundRunner(settings, () => this.#round());
    this.#delivery = new Delivery(settings, this.#sweepQueue);
    globalThis.addEventListener?.('online', this.#onOnline);
    this.#rounds.wake();
  }

  /** New reports are in the store, or on their way in ahead of the next round. */
  expect(count: number): void {
    this.#filling.add(count, this.#settings.steadyNow());
    this.#delivery.gate.noteNewReport();
    this.#rounds.wake();
  }

  wake(): void {
    this.#rounds.wake();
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
    return [...this.#requests].flat();
  }

  /** Whether nothing can be tried, for longer than a flush or a close should wait. */
  #isHeldBack(): boolean {
    const { gate } = this.#delivery;
    const givesUp = this.#closingAt !== undefined && gate.isUnreachable;
    return this.#stopped || this.#paused || givesUp || isOffline() || gate.pausedFor(this.#settings.steadyNow()) > 0;
  }

  #freeRequests(): number {
    const { gate, pace } = this.#delivery;
    if (this.#isHeldBack() || this.#bytesInFlight >= BYTES_IN_FLIGHT) return 0;
    return pace.roomFor(Math.max(gate.requestsAtOnce(this.#settings.concurrency) - this.#requests.size, 0));
  }

  /** Resolves with the time until the next round is needed. */
  async #round(): Promise<number> {
    const { clock, steadyNow } = this.#settings;
    const { gate, pace } = this.#delivery;
    const outbox = await this.#open();
    const free = this.#freeRequests();
    const hurried = this.#sweeps.flushing || this.#closingAt !== undefined;
    const fillingFor = hurried ? 0 : this.#filling.timeLeft(steadyNow());
    this.#lowestClaimed = -1;
    if (free > 0 && (this.#wantsFirstProbe || gate.timeUntilProbe(steadyNow()) <= 0)) return this.#probe(outbox);
    if (free === 0 || fillingFor > 0) {
      await this.#takeTurn(outbox, { limit: 0 });
      if (this.#freeRequests() > 0 && fillingFor === 0) return 0;
      return gate.pausedFor(steadyNow()) || pace.timeUntilRoom() || fillingFor || Infinity;
    }
    const { full, readyAt } = await this.#claimAndSend(outbox, free);
    if (this.#requests.size >= gate.requestsAtOnce(this.#settings.concurrency) || this.#paused) return Infinity;
    if (full || this.#sweeps.current || this.#wantsFirstProbe) return 0;
    const nextDue = this.#closingAt === undefined ? (readyAt ?? Infinity) - clock.now() : Infinity;
    return Math.min(nextDue, gate.timeUntilProbe(steadyNow()));
  }

  async #takeTurn(outbox: Outbox, claim: Claim): Promise<ReportAnswer & { now: number }> {
    const now = Math.floor(this.#settings.clock.now());
    const news = this.#delivery.takeNews();
    const answer = await this.#leases.takeTurn(now, claim.limit, (turn) => {
      const settle = turn.settle.map(({ seq, report, verdict }) => ({ seq, key: report.key, verdict }));
      return outbox.exchange({ ...turn, ...claim, settle, news });
    });
    for (const { seq, report, result, verdict } of answer.settled) {
      if (answer.lost.includes(seq)) continue;
      this.#announcer.announce(report, result, verdict);
      if (verdict.kind === 'dead') this.#events.onDeath();
    }
    this.#learn(answer.state);
    this.#events.onRound?.(answer.pending);
    return { ...answer, now };
  }

  #learn(state: QueueState): void {
    this.#delivery.learn(state);
    if (this.#paused && !state.paused) {
      this.#delivery.gate.reset();
      this.#wantsFirstProbe = true;
    }
    this.#paused = !!state.paused;
  }

  /** Sends one report alone, to see whether the backend takes it. */
  async #probe(outbox: Outbox): Promise<number> {
    const { gate } = this.#delivery;
    const range = this.#sweeps.probeRange();
    let claim: Claim = { limit: 1, unsentFirst: true, dueBy: NOTHING_IS_DUE };
    if (this.#wantsFirstProbe) claim = { limit: 1, dueBy: NOTHING_IS_DUE, sweep: range };
    else if (gate.isDown) claim = { limit: 1, unsentFirst: true, sweep: range };
    const { claimed, now } = await this.#takeTurn(outbox, claim);
    if (!claimed.length && claim.sweep?.after) this.#sweeps.noteFailure(0);
    else {
      if (!this.#wantsFirstProbe) gate.startProbe(this.#settings.steadyNow());
      this.#wantsFirstProbe = false;
    }
    if (claimed.length) this.#start(claimed, now);
    return 0;
  }

  async #claimAndSend(outbox: Outbox, free: number): Promise<ReportAnswer> {
    const { batch, steadyNow } = this.#settings;
    const { gate } = this.#delivery;
    if (gate.isUnreachable) this.#sweeps.cancelAll();
    const sweep = this.#sweeps.current;
    const room = BYTES_IN_FLIGHT - this.#bytesInFlight;
    let claim: Claim = { limit: free, bytes: room };
    if (gate.isUnreachable) claim = { limit: REFUSALS_PER_ROUND, bytes: room };
    else if (batch) claim = { limit: batch.size, bytes: Math.min(batch.bytes, room), followers: true };
    const answer = await this.#takeTurn(outbox, { ...claim, dueBy: this.#closingAt, sweep });
    const { claimed, full, now } = answer;

    this.#lowestClaimed = claimed.reduce((lowest, { seq }) => Math.min(lowest, seq), Infinity);
    this.#filling.take(claimed.length, !full, steadyNow());
    if (sweep && !full) this.#sweeps.finish(sweep);
    else if (sweep) this.#sweeps.advance(sweep, claimed, now);

    const forced = sweep?.forFlush && !gate.isUnreachable;
    const admitted = forced ? claimed : this.#refuseUnadmitted(claimed, now);
    for (let made = 0; admitted.length; made++) {
      const reports = admitted.splice(0, batch && claim.followers ? batch.size : 1);
      if (made < free) this.#start(reports, now);
      else this.#finish(reports.map((report) => this.#delivery.giveBack(report)));
    }
    return answer;
  }

  /** Gives the reports that get a request. Those behind a refused one of their id wait their turn. */
  #refuseUnadmitted(claimed: Claimed[], now: number): Claimed[] {
    const delivery = this.#delivery;
    if (!delivery.gate.isDown) return [...claimed];
    const admitsId = new Map<string, boolean>();
    return claimed.filter((report) => {
      const isFirst = !admitsId.has(report.id);
      if (isFirst) admitsId.set(report.id, delivery.admits(report, report.due > now));
      if (admitsId.get(report.id)) return true;
      this.#finish([isFirst ? delivery.refuse(report, report.due > now) : delivery.giveBack(report)]);
      return false;
    });
  }

  #start(reports: Claimed[], claimedAt: number): void {
    // The queue may have been paused or closed while they were claimed.
    if (this.#isHeldBack()) return this.#finish(reports.map((report) => this.#delivery.giveBack(report)));
    this.#requests.add(reports);
    this.#bytesInFlight += sizeOf(reports);
    void this.#delivery.send(reports, claimedAt).then((tried) => {
      this.#bytesInFlight -= sizeOf(reports);
      if (this.#requests.delete(reports)) this.#finish(tried);
    });
  }

  #finish(tried: Tried<Claimed>[]): void {
    for (const one of tried) {
      this.#leases.finished.push({ ...one, seq: one.report.seq });
      if (one.result.kind === 'failed' || one.result.kind === 'declined') this.#sweeps.noteFailure(one.report.seq);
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
    // Its sweep tries them all.
    this.#wantsFirstProbe = false;
    await flushUpTo(async () => (await (await this.#open()).summary()).last, {
      sending: () => this.#sending(),
      unsettled: () => [...this.#sending(), ...this.#leases.finished.map(({ report }) => report)],
      sweep: (range) => this.#sweeps.planForFlush(range),
      hasClaimedUpTo: (seq) => this.#hasClaimedUpTo(seq),
      until: (done) => this.#rounds.until(done),
    });
    // One that was held back must not go on later, when nobody asks for it.
    if (this.#isHeldBack()) this.#sweeps.cancelAll();
  }

  /** Makes the tries that are due. Those that outlast `timeout` are called off, and their reports given back. */
  async close(timeout: number): Promise<void> {
    this.#closingAt = Math.floor(this.#settings.clock.now());
    this.#stopped = timeout === 0;
    globalThis.removeEventListener?.('online', this.#onOnline);
    const isIdle = (): boolean => !this.#requests.size && !this.#leases.finished.length;
    try {
      const drained = this.#rounds.until(() => isIdle() && this.#hasClaimedUpTo(Number.MAX_SAFE_INTEGER));
      await within(timeout, drained, () => {});
      this.#stop();
      for (const reports of this.#requests) this.#finish(reports.map((report) => this.#delivery.giveBack(report)));
      this.#requests.clear();
      await this.#rounds.until(isIdle);
    } finally {
      this.#stop();
      await this.#rounds.stop();
      this.#announcer.logFolded();
    }
  }

  #stop(): void {
    this.#stopped = true;
    this.#delivery.stop();
  }
}
