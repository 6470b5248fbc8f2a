import type { BreakerState } from '../policy/events.ts';
import type { BreakerPolicy } from '../policy/policy.ts';

/** Each change makes a new object. An attempt holds the one it was admitted under, so a late result is told apart. */
export type Phase =
  | { state: 'closed'; attempts: number; failures: [attempt: number, time: number][] }
  | { state: Exclude<BreakerState, 'closed'>; until: number };

const closed = (): Phase => ({ state: 'closed', attempts: 0, failures: [] });

export class Breaker {
  phase = closed();

  /** Milliseconds for which attempts are refused. */
  blockedFor(now: number): number {
    return this.phase.state === 'closed' ? 0 : Math.max(0, this.phase.until - now);
  }

  /** Lets an attempt in, unless blocked. A probe that is silent for `patience` makes way for another. */
  admit(now: number, patience: number): Phase | undefined {
    if (this.blockedFor(now)) return undefined;
    if (this.phase.state !== 'closed') this.phase = { state: 'half-open', until: now + patience };
    return this.phase;
  }

  /** `healthy` is undefined for an attempt that says nothing about the origin, such as a 429 or an abort. */
  record(phase: Phase, healthy: boolean | undefined, now: number, policy: BreakerPolicy): void {
    if (phase !== this.phase) return;
    if (phase.state === 'closed') {
      if (healthy !== undefined) phase.attempts++;
      if (healthy !== false) return;
      phase.failures = [...phase.failures, [phase.attempts, now] as [number, number]].slice(-policy.failures);
      const [attempt, time] = phase.failures[0]!;
      const tripped =
        phase.failures.length === policy.failures &&
        phase.attempts - attempt < policy.outOf &&
        now - time <= policy.window;
      if (!tripped) return;
    }
    this.phase = healthy
      ? closed()
      : healthy === false
        ? { state: 'open', until: now + policy.resetTimeout }
        : { state: 'half-open', until: now };
  }
}
