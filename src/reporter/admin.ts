import type { Death, Report } from './records.ts';
import type { DeadLetter, Reporter } from './types.ts';

/** Looking at a queue and its dead letters: what reporters and the command line share. */
export type Admin = Pick<Reporter, 'stats' | 'deadLetters' | 'redrive' | 'discard'>;

export const PAGE = 100;

export function deadLetterOf(
  { key, body, reportedAt }: Pick<Report, 'key' | 'body' | 'reportedAt'>,
  death: Death,
): DeadLetter {
  const { attempts, reason, status, error, owner, diedAt } = death;
  return {
    key,
    instance: JSON.parse(body) as DeadLetter['instance'],
    attempts,
    reason,
    status,
    error,
    owner,
    reportedAt,
    diedAt,
  };
}
