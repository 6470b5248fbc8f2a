import type { BreakerState } from '../../policy/events.ts';
import { BoundedMap } from '../bounded-map.ts';

/** The counts of one label. Each finished call is one of succeeded, failed, recovered and rejected. */
export interface Stats {
  /** Finished calls. Aborted ones are left out. */
  calls: number;
  attempts: number;
  /** Attempts that failed. */
  errors: number;
  succeeded: number;
  failed: number;
  recovered: number;
  /** Calls refused before any attempt. */
  rejected: number;
  /** The state of the breaker that the label's latest call used. */
  breaker: BreakerState;
}

export type Counts = Omit<Stats, 'breaker'> & { breaker?: { readonly breakerState?: BreakerState } };

export class StatsTable {
  #rows = new BoundedMap<string, Counts>(1000);

  countsOf(label: string): Counts {
    return (
      this.#rows.get(label) ??
      this.#rows.put(label, {
        calls: 0,
        attempts: 0,
        errors: 0,
        succeeded: 0,
        failed: 0,
        recovered: 0,
        rejected: 0,
        breaker: undefined,
      })
    );
  }

  reset(): void {
    this.#rows.clear();
  }

  snapshot(): Record<string, Stats> {
    return Object.fromEntries(
      [...this.#rows].map(([label, row]) => [label, { ...row, breaker: row.breaker?.breakerState ?? 'closed' }]),
    );
  }
}
