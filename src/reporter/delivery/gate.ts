import { LONGEST_PAUSE } from '../../engine/longest-pause.ts';
import type { BreakerState } from '../../policy/events.ts';
import type { Failed, Result } from './result.ts';

/** Failed requests in a row that mean that the backend is down, and that make a new report worth a probe. */
const DOWN_AFTER = 20;
const STRUGGLING_AFTER = 3;
const PROBE_GAP = 5000;
const PROBE_GAP_FOR_NEW_REPORT = 1000;
/** After a pause, each this many deliveries allow one more request at once. */
const DELIVERIES_PER_STEP = 10;

/** What the gate needs to know of a report whose try is due. */
export interface Candidate {
  /** It has never been in a request. */
  unsent: boolean;
  /** The backend has taken another report since it was last in one. */
  othersWentThrough: boolean;
  isLastTry: boolean;
}

/** `blocked`: the client's own breaker is open, and admits nothing until the next probe. */
type Phase = { name: 'flowing' } | { name: 'down' | 'blocked'; nextProbeAt: number };

/** No status, a gateway's or a throttle's: no one report is likely to have caused it. */
const isAboutBackend = ({ status }: Failed): boolean => !status || status > 501 || status === 408 || status === 429;

/**
 * Decides which tries become requests. While the backend is down, due tries are refused without one, so that schedules
 * run on, and single reports serve as probes. While it has asked for a pause, nothing is tried at all.
 */
export class Gate {
  /** The latest failure of a real request. */
  cause?: Failed;
  #phase: Phase = { name: 'flowing' };
  #failuresInARow = 0;
  #probedAt = -Infinity;
  #hasNewReport = false;
  #pausedUntil = -Infinity;
  #deliveriesSincePause = Infinity;
  #onState: (state: BreakerState) => void;

  constructor(onState: (state: BreakerState) => void) {
    this.#onState = onState;
  }

  get isDown(): boolean {
    return this.#phase.name !== 'flowing';
  }

  /** Down in a way that the reports themselves cannot have caused. */
  get isUnreachable(): boolean {
    return this.#phase.name === 'blocked' || (this.isDown && isAboutBackend(this.cause!));
  }

  get isStruggling(): boolean {
    return this.#failuresInARow >= STRUGGLING_AFTER;
  }

  admits({ unsent, othersWentThrough, isLastTry }: Candidate): boolean {
    if (this.#phase.name !== 'down') return this.#phase.name === 'flowing';
    if (this.isUnreachable) return isLastTry && othersWentThrough;
    // A run of 500s may be a run of bad reports, with a good one behind them.
    return unsent || othersWentThrough || isLastTry;
  }

  /** Takes in what came of a request. Without `mayGoDown`, judging outages is left to the client's breaker. */
  observe(result: Result, now: number, mayGoDown: boolean): void {
    if (result.kind === 'skipped') return;
    if (result.kind === 'refused') return this.block(now + (result.retryAfter ?? 0));
    if (result.kind === 'delivered') this.#deliveriesSincePause++;
    else this.cause = result;
    if (result.kind === 'delivered' || result.kind === 'rejected' || result.kind === 'throttled') {
      if (this.#phase.name === 'down') this.#onState('closed');
      return this.reset();
    }
    this.#failuresInARow++;
    if (!mayGoDown || this.#failuresInARow < DOWN_AFTER) return;
    const wait = Math.min(Math.max(result.retryAfter ?? 0, PROBE_GAP), LONGEST_PAUSE);
    if (this.#phase.name !== 'down') this.#onState('open');
    this.#phase = { name: 'down', nextProbeAt: now + wait };
  }

  block(until: number): void {
    this.#phase = { name: 'blocked', nextProbeAt: until + 1 };
  }

  /** Forgets an outage, as when the network is back or the user flushes. */
  reset(): void {
    this.#phase = { name: 'flowing' };
    this.#failuresInARow = 0;
  }

  pause(now: number, ms: number): void {
    this.#pausedUntil = Math.max(this.#pausedUntil, now + Math.min(ms, LONGEST_PAUSE));
    this.#deliveriesSincePause = 0;
  }

  pausedFor(now: number): number {
    return Math.max(this.#pausedUntil - now, 0);
  }

  /** Requests begin one at a time after a pause, so that few are refused when the next one comes. */
  requestsAtOnce(concurrency: number): number {
    return Math.min(1 + Math.floor(this.#deliveriesSincePause / DELIVERIES_PER_STEP), concurrency);
  }

  noteNewReport(): void {
    this.#hasNewReport = true;
  }

  timeUntilProbe(now: number): number {
    const regular = this.#phase.name === 'flowing' ? Infinity : this.#phase.nextProbeAt;
    const wantsEarly =
      this.#hasNewReport && this.isStruggling && this.#phase.name !== 'blocked' && !this.cause?.retryAfter;
    return Math.min(regular, wantsEarly ? this.#probedAt + PROBE_GAP_FOR_NEW_REPORT : Infinity) - now;
  }

  startProbe(now: number): void {
    this.#probedAt = now;
    this.#hasNewReport = false;
    if (this.#phase.name !== 'flowing') this.#phase.nextProbeAt = now + PROBE_GAP;
  }
}
