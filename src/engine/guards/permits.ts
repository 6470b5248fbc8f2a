import type { Outcome } from '../outcome.ts';
import type { Permit } from './guard.ts';

/** The permits of one run of a task. */
export class Permits {
  readonly held: Permit[] = [];

  start(): void {
    for (const permit of this.held) permit.start?.();
  }

  /** Tells each giver how the run ended, the last one first. With no outcome, the task did not run. */
  end(outcome?: Outcome<unknown>): void {
    while (this.held.length) this.held.pop()!.end(outcome);
  }
}
