import { decide } from '../../engine/decide.ts';
import { quietly } from '../../engine/observers/listeners.ts';
import { redactUrl } from '../../engine/observers/redact.ts';
import { spread } from '../../engine/spread.ts';
import type { FailureReason } from '../../policy/events.ts';
import type { Result } from './result.ts';
import type { Settings } from '../settings.ts';
import type { Death, Report, Verdict } from '../records.ts';
import type { Instance } from '../types.ts';

/** A report that would be held longer becomes a dead letter, so that its owner hears of it. */
const LONGEST_RETRY_AFTER = 7 * 86_400_000;

export function deathOf(settings: Settings, report: Report, reason: FailureReason, result: Partial<Result>): Death {
  const { owner, url, clock } = settings;
  const named = typeof owner === 'function' ? quietly(() => owner(JSON.parse(report.body) as Instance)) : owner;
  return {
    attempts: report.attempts + 1,
    reason,
    status: result.status,
    error: result.error,
    owner: typeof named === 'string' ? named : undefined,
    url: redactUrl(url),
    diedAt: Math.floor(clock.now()),
  };
}

/** A user's backoff function that throws ends the schedule: the report is kept, and its owner told. */
const nextWait = ({ backoff, random }: Settings, retries: number): number | undefined =>
  quietly(() => backoff.start(retries, random).next()) as number | undefined;

/** What becomes of a report after a try. One made `early`, ahead of the schedule, does not move the schedule. */
export function judge(settings: Settings, report: Report, result: Result, early: boolean): Verdict {
  const { attempts, due } = report;
  if (result.kind === 'delivered') return { kind: 'delivered' };
  if (result.kind === 'skipped') return { kind: 'pending', attempts, due, hold: 0 };
  const now = settings.clock.now();
  const asked = result.kind === 'refused' ? 0 : (result.retryAfter ?? 0);
  const delay = early ? Math.max(due - now, 0) : nextWait(settings, attempts);
  const step = decide({
    retryable: result.kind !== 'rejected',
    delay,
    // Retry-After can only lengthen a wait here, or "0" would use up the schedule in a moment.
    retryAfter: asked > (delay ?? 0) ? asked : undefined,
    maxRetryAfter: LONGEST_RETRY_AFTER,
    remaining: Infinity,
  });
  if (typeof step === 'string') return { kind: 'dead', death: deathOf(settings, report, step, result) };
  return {
    kind: 'pending',
    attempts: early ? attempts : attempts + 1,
    due: Math.ceil(now + (step === asked ? spread(step, settings) : step)),
    hold: asked && Math.ceil(now + asked),
  };
}
