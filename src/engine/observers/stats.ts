import type { BreakerState } from '../../policy/events.ts';
import { BoundedMap } from '../collections/bounded-map.ts';
import type { ObservedCall, Observer } from './observer.ts';

/** The counts of one label. Each finished call is one of succeeded, failed, recovered and rejected. */
export interface Stats {
  /** Finished calls. Aborted ones are left out. */
  calls: number;
  /** Attempts made, hedged requests included. */
  attempts: number;
  /** Attempts that failed. */
  errors: number;
  /** Calls that succeeded. For HTTP that includes an answer such as a 404, unless `failOn` lists it. */
  succeeded: number;
  /** Calls that were given up. */
  failed: number;
  /** Calls that were given up, and got their result from `recover`. */
  recovered: number;
  /** Calls refused before any attempt. */
  rejected: number;
  /** The state of the breaker that the label's latest call used. */
  breaker: BreakerState;
}

class Row implements Observer {
  #counts = { calls: 0, attempts: 0, errors: 0, succeeded: 0, failed: 0, recovered: 0, rejected: 0 };
  #guards: ObservedCall['guards'] = [];

  onRun({ guards }: ObservedCall, failed: boolean): void {
    this.#guards = guards;
    this.#counts.attempts++;
    if (failed) this.#counts.errors++;
  }

  onFailedAnswer(): void {
    this.#counts.errors++;
  }

  onEnd({ notes: { result = 'aborted' }, guards }: ObservedCall): void {
    if (guards.length) this.#guards = guards;
    if (result === 'aborted') return;
    this.#counts.calls++;
    this.#counts[result]++;
  }

  snapshot(): Stats {
    return { ...this.#counts, breaker: this.#guards.find((guard) => guard.breakerState)?.breakerState ?? 'closed' };
  }
}

export class StatsTable {
  #rows = new BoundedMap<string, Row>(1000);

  /** The observer that counts the calls of a label. */
  counterOf(label: string): Observer {
    return this.#rows.get(label) ?? this.#rows.put(label, new Row());
  }

  reset(): void {
    this.#rows.clear();
  }

  snapshot(): Record<string, Stats> {
    return Object.fromEntries([...this.#rows].map(([label, row]) => [label, row.snapshot()]));
  }
}
