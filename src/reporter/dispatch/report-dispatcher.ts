import { Announcer } from '../delivery/announcer.ts';
import { Delivery, type Tried } from '../delivery/delivery.ts';
import type { Settings } from '../api/settings.ts';
import { STEP_TOLERANCE } from '../queue/queue-state.ts';
import type { Verdict } from '../queue/records.ts';
import type { Claimed, Outbox, ReportAnswer, ReportTurn } from '../stores/store.ts';
import { within } from '../support/waiting.ts';
import { BatchFilling } from './batch-filling.ts';
import { flushUpTo } from './flush.ts';
import { Leases } from './leases.ts';
import { RoundRunner } from './round-runner.ts';
import { Sweeps } from './sweeps.ts';

/** The reports under way stay within this size, unless there is only one. */
const BYTES_IN_FLIGHT = 16 * 2 ** 20;
/** The most reports that one round claims while the backend is down, when most need no request. */
const MOST_REFUSALS = 500;
const NOTHING_IS_DUE = -Number.MAX_SAFE_INTEGER;

type Finished = Tried<Claimed> & { seq: number };
type Claim = Pick<ReportTurn, 'limit' | 'bytes' | 'followers' | 'unsentFirst' | 'dueBy' | 'sweep'>;

export interface DispatcherEvents {
  onDeath(): void;
  /** After each round, with the number of pending reports. */
  onRound?(pending: number): void;
  /** Is given each round, to see whether the store works. */
  watch?<T>(round: Promise<T>): Promise<T>;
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
  /** The reports of each request under way, or of a batch that is being split, which have no result yet. */
  #requests = new Set<Set<Claimed>>();
  /** How far the clock had stepped back, all told, when each report was claimed. */
  #steppedAtClaim = new WeakMap<Claimed, number>();
  #bytesInFlight = 0;
  #refusedLastRound = 0;
  #newestHadTurn = false;
  /** One waiting report is tried at the start and after a resume, in case the backend is back. */
  #wantsFirstProbe = true;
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
    this.#rounds = new RoundRunner(settings, () => events.watch?.(this.#round()) ?? this.#round(), settings.lookEvery);
    this.#delivery = new Delivery(settings, this.#sweepQueue);
    globalThis.addEventListener?.('online', this.#onOnline);
    this.#rounds.wake();
  }

  /** New reports are in the store, or on their way in ahead of the next round. */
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

  /** Whether nothing can be tried, for longer than a flush or a close should wait. */
  #isHeldBack(): boolean {
    return this.#stopped || !this.#delivery.holds.maySend();
  }

  #freeRequests(): number {
    const { holds, pace } = this.#delivery;
    if (this.#isHeldBack() || this.#bytesInFlight >= BYTES_IN_FLIGHT) return 0;
    return pace.roomFor(Math.max(holds.requestsAtOnce(this.#settings.concurrency) - this.#requests.size, 0));
  }

  /** Resolves with the time until the next round is needed. */
  async #round(): Promise<number> {
    const { clock, steadyNow } = this.#settings;
    const { gate, holds, pace } = this.#delivery;
    const outbox = await this.#open();
    const free = this.#freeRequests();
    const hurried = this.#sweeps.flushing || this.#closingAt !== undefined;
    const fillingFor = hurried ? 0 : this.#filling.timeLeft(steadyNow());
    this.#lowestClaimed = -1;
    if (free > 0 && (this.#wantsFirstProbe || gate.timeUntilProbe(steadyNow()) <= 0)) return this.#probe(outbox);
    if (free === 0 || fillingFor > 0) {
      await this.#takeTurn(outbox, { limit: 0 });
      if (this.#freeRequests() > 0 && fillingFor === 0) return 0;
      return holds.throttledFor() || pace.timeUntilRoom() || fillingFor || Infinity;
    }
    const { full, readyAt } = await this.#claimAndSend(outbox, free);
    if (this.#requests.size >= holds.requestsAtOnce(this.#settings.concurrency) || holds.paused) return Infinity;
    if (full || this.#sweeps.current || this.#wantsFirstProbe) return 0;
    const nextDue = this.#closingAt === undefined ? (readyAt ?? Infinity) - clock.now() : Infinity;
    return Math.min(nextDue, gate.timeUntilProbe(steadyNow()));
  }

  /** The store moves its own times when the clock steps back, but not those of a report that was under way. */
  #verdictAt({ report, verdict }: Finished, stepped: number): Verdict {
    const step = stepped - this.#steppedAtClaim.get(report)!;
    if (verdict.kind !== 'pending' || step <= STEP_TOLERANCE) return verdict;
    return { ...verdict, due: verdict.due - step, hold: Math.max(verdict.hold - step, 0) };
  }

  async #takeTurn(outbox: Outbox, claim: Claim): Promise<ReportAnswer & { now: number }> {
    const now = Math.floor(this.#settings.clock.now());
    const stepped = Math.floor(this.#settings.steadyNow() - now);
    const update = this.#delivery.takeUpdate();
    const answer = await this.#leases.takeTurn(now, claim.limit, (turn) => {
      const settle = turn.settle.map((one) => ({
        seq: one.seq,
        key: one.report.key,
        verdict: this.#verdictAt(one, stepped),
      }));
      return outbox.exchange({ ...turn, ...claim, settle, update });
    });
    for (const report of answer.claimed) this.#steppedAtClaim.set(report, stepped);
    for (const { seq, report, result, verdict } of answer.settled) {
      if (answer.lost.includes(seq)) continue;
      this.#announcer.announce(report, result, verdict);
      if (verdict.kind === 'dead') this.#events.onDeath();
    }
    if (this.#delivery.learn(answer.state)) this.#wantsFirstProbe = true;
    this.#events.onRound?.(answer.pending);
    return { ...answer, now: answer.now ?? now };
  }

  /** Sends one waiting report alone, to see whether the backend takes it. */
  async #probe(outbox: Outbox): Promise<number> {
    const sweep = this.#sweeps.probeRange();
    const { claimed, now } = await this.#takeTurn(outbox, {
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
    return 0;
  }

  async #claimAndSend(outbox: Outbox, free: number): Promise<ReportAnswer> {
    const { batch, steadyNow } = this.#settings;
    const { gate } = this.#delivery;
    if (gate.isUnreachable) this.#sweeps.cancelAll();
    const sweep = this.#sweeps.current;
    // While requests fail, every other round begins with the newest report, which need not wait out a failing backlog.
    this.#newestHadTurn = gate.isStruggling && !this.#newestHadTurn;
    const answer = await this.#takeTurn(outbox, {
      limit: batch?.size ?? Math.max(free, Math.min(2 * this.#refusedLastRound, MOST_REFUSALS)),
      bytes: Math.min(batch?.bytes ?? Infinity, BYTES_IN_FLIGHT - this.#bytesInFlight),
      followers: !!batch,
      unsentFirst: this.#newestHadTurn,
      dueBy: this.#closingAt,
      sweep,
    });
    const { claimed, full, now } = answer;

    this.#lowestClaimed =
      full && !claimed.length ? -1 : claimed.reduce((lowest, { seq }) => Math.min(lowest, seq), Infinity);
    this.#filling.take(claimed.length, !full, steadyNow());
    if (sweep && !full) this.#sweeps.finish(sweep);
    else if (sweep) this.#sweeps.advance(sweep, claimed, now);

    const admitted = sweep?.forFlush && !gate.isUnreachable ? [...claimed] : this.#spareSome(claimed, now);
    this.#refusedLastRound = claimed.length - admitted.length;
    for (let made = 0; admitted.length; made++) {
      const reports = admitted.splice(0, batch?.size ?? 1);
      if (made < free) this.#start(reports, now);
      else this.#giveBack(reports);
    }
    return answer;
  }

  /** Gives the reports that get a request. Those behind a spared one of their id wait their turn. */
  #spareSome(claimed: Claimed[], now: number): Claimed[] {
    const isSpared = new Map<string, boolean>();
    return claimed.filter((report) => {
      if (isSpared.get(report.id)) this.#giveBack([report]);
      else if (!isSpared.has(report.id)) {
        const tried = this.#delivery.spare(report, now);
        isSpared.set(report.id, !!tried);
        if (tried) this.#finish([tried]);
      }
      return !isSpared.get(report.id);
    });
  }

  #start(reports: Claimed[], claimedAt: number): void {
    if (this.#isHeldBack()) return this.#giveBack(reports);
    const open = new Set(reports);
    this.#requests.add(open);
    this.#bytesInFlight += sizeOf(reports);
    void this.#delivery.send(reports, claimedAt, (tried) => {
      // `close` may have given them back already.
      this.#finish(tried.filter(({ report }) => open.delete(report)));
      if (!open.size && this.#requests.delete(open)) this.#bytesInFlight -= sizeOf(reports);
    });
  }

  #giveBack(reports: Iterable<Claimed>): void {
    this.#finish([...reports].map((report) => this.#delivery.giveBack(report)));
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
      this.#giveBack(this.#sending());
      for (const open of this.#requests) open.clear();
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
