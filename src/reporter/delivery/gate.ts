import { LONGEST_PAUSE } from '../../engine/decide.ts';
import type { BreakerState } from '../../policy/events.ts';
import type { FailedResult, Result } from './result.ts';

/** FailedResult requests in a row that mean that the backend is down, and that it may be. */
const DOWN_AFTER = 20;
const STRUGGLING_AFTER = 3;
const PROBE_GAP = 5000;

/** `blocked`: a breaker that the user has set is open, and admits nothing until the next probe. */
type Phase = { name: 'flowing' } | { name: 'down' | 'blocked'; nextProbeAt: number };

/**
 * Decides which tries become requests. A first try always does. While the backend is down, a retry does only if the
 * backend has taken another report since the last one. The rest fail without a request, so that their schedules run on.
 */
export class Gate {
  /** The latest failure of a real request. */
  cause?: FailedResult;
  #phase: Phase = { name: 'flowing' };
  #failuresInARow = 0;
  #onState: (state: BreakerState) => void;

  constructor(onState: (state: BreakerState) => void) {
    this.#onState = onState;
  }

  get isDown(): boolean {
    return this.#phase.name !== 'flowing';
  }

  /** Down with no status or a gateway's, which reports cannot cause. Nothing is then sent ahead of its schedule. */
  get isUnreachable(): boolean {
    const { status = 503 } = this.cause ?? {};
    return this.#phase.name === 'blocked' || (this.isDown && (status > 501 || status === 408 || status === 429));
  }

  get isStruggling(): boolean {
    return this.#failuresInARow >= STRUGGLING_AFTER;
  }

  admits(isFirstTry: boolean, othersWentThrough: boolean): boolean {
    return this.#phase.name === 'down' ? isFirstTry || othersWentThrough : this.#phase.name === 'flowing';
  }

  /** Takes in what came of a request. Without `mayGoDown`, judging outages is left to the client's breaker. */
  observe(result: Result, now: number, mayGoDown: boolean): void {
    if (result.kind === 'skipped') return;
    if (result.kind === 'refused') return this.block(now + (result.retryAfter ?? 0));
    if (result.kind !== 'delivered') this.cause = result;
    if (result.kind !== 'failed' && result.kind !== 'declined') {
      if (this.#phase.name === 'down') this.#onState('closed');
      return this.reset();
    }
    if (++this.#failuresInARow < DOWN_AFTER || !mayGoDown) return;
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

  timeUntilProbe(now: number): number {
    return this.#phase.name === 'flowing' ? Infinity : this.#phase.nextProbeAt - now;
  }

  startProbe(now: number): void {
    if (this.#phase.name !== 'flowing') this.#phase.nextProbeAt = now + PROBE_GAP;
  }
}
