import { LONGEST_PAUSE } from '../../engine/stages/decide.ts';
import type { BreakerState } from '../../policy/events.ts';
import type { FailedResult, Result } from '../senders/sender.ts';

/** After this many failed requests in a row, the backend counts as down, or as struggling. */
const DOWN_AFTER = 20;
const STRUGGLING_AFTER = 3;
export const SHORTEST_PROBE_GAP = 250;
/** A probe that has had no answer for this long no longer holds the next one back. */
const PROBE_TIMEOUT = 5000;

/** A twentieth of the outage so far, so that the end of a blip is seen at once, and a week takes under 300 probes. */
const probeGap = (outage: number): number => Math.max(outage / 20, SHORTEST_PROBE_GAP);

/**
 * `probing`: failures before and after a restart add up to an outage. Probes are sent, but tries still make requests.
 * `blocked`: a breaker that the user has set is open, and admits nothing until the next probe.
 */
type Phase = { name: 'flowing' } | { name: 'probing' | 'down' | 'blocked'; since: number; nextProbeAt: number };

/** Knows whether the backend is down, and when it is to be probed. */
export class Gate {
  /** The latest failure of a real request. */
  cause?: FailedResult;
  #failuresInARow = 0;
  #failuresBeforeRestart = 0;
  #phase: Phase = { name: 'flowing' };
  /** When the backend went down. It outlasts a restart and a `resume`. */
  #downSince?: number;
  #onState: (state: BreakerState) => void;

  constructor(onState: (state: BreakerState) => void) {
    this.#onState = onState;
  }

  get isDown(): boolean {
    return this.#phase.name === 'down' || this.isBlocked;
  }

  get failuresInARow(): number {
    return this.#failuresBeforeRestart + this.#failuresInARow;
  }

  get isBlocked(): boolean {
    return this.#phase.name === 'blocked';
  }

  /**
   * Whether the backend is down for a reason that no report can cause: no response, 408, 429, a status from 502 up, or
   * the user's open breaker. Nothing is then sent ahead of its schedule.
   */
  get isUnreachable(): boolean {
    const { status = 503 } = this.cause ?? {};
    return this.isBlocked || (this.isDown && (status > 501 || status === 408 || status === 429));
  }

  get isStruggling(): boolean {
    return this.#failuresInARow >= STRUGGLING_AFTER;
  }

  /** Records a request's result. If `mayGoDown` is false, detecting outages is left to the client's breaker. */
  observe(result: Result, now: number, mayGoDown: boolean): void {
    if (result.kind === 'skipped') return;
    if (result.kind === 'refused') return this.block(now, result.retryAfter ?? 0);
    if (result.kind !== 'delivered') this.cause = result;
    if (result.kind !== 'failed' && result.kind !== 'declined') {
      if (this.#phase.name === 'down') this.#onState('closed');
      return this.reset();
    }
    const name = ++this.#failuresInARow < DOWN_AFTER ? 'probing' : 'down';
    if (this.failuresInARow < DOWN_AFTER || !mayGoDown) return;
    const since = (this.#downSince ??= now);
    const wait = Math.max(Math.min(result.retryAfter ?? 0, LONGEST_PAUSE), probeGap(now - since));
    if (name === 'down' && this.#phase.name !== 'down') this.#onState('open');
    this.#phase = { name, since, nextProbeAt: now + wait };
  }

  block(now: number, ms: number): void {
    this.#phase = { name: 'blocked', since: now, nextProbeAt: now + ms + 1 };
  }

  /** Forgets an outage, as when the network is back or the user flushes. */
  reset(): void {
    this.reopen();
    this.#failuresInARow = this.#failuresBeforeRestart = 0;
    this.#downSince = undefined;
  }

  /** Lets requests through, but keeps the failure count, so that one more failure resumes an outage. */
  reopen(): void {
    this.#phase = { name: 'flowing' };
  }

  continueOutage(failures: number, since: number): void {
    this.#failuresBeforeRestart = failures;
    if (failures >= DOWN_AFTER) this.#downSince = since;
  }

  timeUntilProbe(now: number): number {
    return this.#phase.name === 'flowing' ? Infinity : this.#phase.nextProbeAt - now;
  }

  /** Schedules the probe after this one. `isSent` is false if there was no report to probe with. */
  startProbe(now: number, isSent = true): void {
    const phase = this.#phase;
    if (phase.name !== 'flowing') phase.nextProbeAt = now + probeGap(now - phase.since) + (isSent ? PROBE_TIMEOUT : 0);
  }
}
