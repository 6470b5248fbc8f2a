import { decide } from '../engine/decide.ts';
import { describeFailure, logLine } from '../engine/failure-log.ts';
import { notify, quietly } from '../engine/notify.ts';
import { redactUrl } from '../engine/redact.ts';
import type { FailureReason } from '../policy/events.ts';
import type { Result } from './result.ts';
import type { Settings } from './settings.ts';
import type { Death, Report, Verdict } from './stores/store.ts';
import type { Instance, ReportFailure } from './types.ts';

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
    blockedFor: 0,
  });
  if (typeof step === 'string') return { kind: 'dead', death: deathOf(settings, report, step, result) };
  return {
    kind: 'pending',
    attempts: early ? attempts : attempts + 1,
    due: Math.ceil(now + step),
    hold: asked && Math.ceil(now + asked),
  };
}

export function failureOf(
  queue: string,
  report: Pick<Report, 'key' | 'id' | 'reportedAt'>,
  death: Death,
): ReportFailure {
  const { attempts, reason, status, error, owner, url, diedAt } = death;
  return {
    reason,
    attempts,
    elapsed: Math.max(diedAt - report.reportedAt, 0),
    method: 'POST',
    url,
    status,
    error: error === undefined ? error : errorFrom(error),
    owner,
    label: queue,
    queue,
    key: report.key,
    instanceId: JSON.parse(report.id) as Instance['id'],
  };
}

function errorFrom(text: string): Error {
  const [, name = 'Error', message = text] = /^(\w*Error): (.*)$/.exec(text) ?? [];
  return Object.assign(new Error(message), { name });
}

/** Logs a dead letter and tells the listeners, once the verdict is stored. */
export function announce(settings: Settings, report: Report, result: Result, verdict: Verdict): void {
  const { listeners, logger, clock, name } = settings;
  const failure = verdict.kind === 'dead' ? failureOf(name, report, verdict.death) : undefined;
  if (failure)
    logLine(logger, `dead letter ${report.key} (instance ${report.id.slice(0, 200)}): ${describeFailure(failure)}`);
  if (!listeners.length || result.kind === 'skipped') return;

  const emit = (event: keyof (typeof listeners)[number], extra?: object): unknown =>
    notify(listeners, event, () => ({
      key: report.key,
      instance: JSON.parse(report.body) as Instance,
      attempt: verdict.kind === 'pending' ? verdict.attempts : report.attempts + 1,
      elapsed: Math.max(clock.now() - report.reportedAt, 0),
      status: result.status,
      lastError: result.error === undefined ? undefined : errorFrom(result.error),
      ...extra,
    }));
  if (verdict.kind === 'delivered') {
    emit('onSuccess');
    emit('onDelivered');
  } else emit('onError');
  if (verdict.kind === 'pending') emit('onRetry', { delay: Math.max(verdict.due - clock.now(), 0) });
  else emit('onEnd', { result: failure ? 'failed' : 'succeeded', failure });
}
