import { after, type Clock } from '../../policy/clock.ts';
import type { Result } from './result.ts';

/** Failures this soon after a sweep are put down to the sweep. */
const BLAME_SWEEP_FOR = 30_000;

/**
 * Notices that the backend is back, so that the backlog need not sit out its waits. A delivery after a failure starts a
 * sweep. If swept reports fail again, they are the trouble and not the backend, and sweeps come ever less often.
 */
export class Recovery {
  #clock: Clock;
  #sweep: () => void;
  #probe: () => void;
  /** True at the start, as the store may hold the backlog of an earlier process. */
  #failedSinceSweep = true;
  #breakerOpen = false;
  #sweptAt = -Infinity;
  #sweptReportFailed = false;
  #pause = 0;
  #cancelSweep?: () => void;
  #cancelProbe?: () => void;
  #stopped = false;

  constructor(clock: Clock, actions: { sweep(): void; probe(): void }) {
    this.#clock = clock;
    this.#sweep = actions.sweep;
    this.#probe = actions.probe;
  }

  #justSwept(): boolean {
    return this.#clock.now() - this.#sweptAt < BLAME_SWEEP_FOR;
  }

  /** The breaker is open. When it admits a probe, a waiting report serves as one. */
  blocked(ms: number): void {
    if (!this.#breakerOpen && !this.#justSwept()) this.#sweptReportFailed = false;
    this.#breakerOpen = true;
    if (this.#stopped) return;
    const probe = (): void => {
      this.#cancelProbe = undefined;
      this.#probe();
    };
    this.#cancelProbe ??= after(this.#clock, Math.max(ms, 100) + 1, probe, true);
  }

  observe(result: Result, early: boolean): void {
    if (result.kind === 'refused') this.blocked(result.retryAfter!);
    if (result.kind === 'delivered' || result.kind === 'rejected') {
      this.#breakerOpen = false;
      if (this.#failedSinceSweep && !this.#cancelSweep && !this.#stopped) this.#planSweep();
    } else if (result.kind !== 'skipped') {
      this.#failedSinceSweep = true;
      if (early && result.kind !== 'refused' && this.#justSwept()) this.#sweptReportFailed = true;
    }
  }

  #planSweep(): void {
    this.#pause = this.#sweptReportFailed ? Math.min(this.#pause * 2 || 1000, 600_000) : 0;
    const sweep = (): void => {
      this.#cancelSweep = undefined;
      this.#failedSinceSweep = false;
      this.#sweptReportFailed = false;
      this.#sweptAt = this.#clock.now();
      this.#sweep();
    };
    const wait = this.#sweptAt + this.#pause - this.#clock.now();
    if (wait > 0) this.#cancelSweep = after(this.#clock, wait, sweep, true);
    else sweep();
  }

  stop(): void {
    this.#stopped = true;
    this.#cancelSweep?.();
    this.#cancelProbe?.();
  }
}
