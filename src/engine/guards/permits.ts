import type { Outcome } from '../call/outcome.ts';
import type { Permit } from './guard.ts';

/** The permits of one run of a task, in the order in which they were given. */
export type Permits = Permit[];

/** Tells each guard how the run ended, the last one first. With no outcome, the task did not run. */
export function endPermits(permits: Permits, outcome?: Outcome<unknown>): void {
  while (permits.length) permits.pop()!.end(outcome);
}
