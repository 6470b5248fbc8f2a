import { readBackoff } from '../../backoff/read-backoff.ts';
import type { Backoff } from '../../backoff/types.ts';
import { ruleFor } from '../../engine/errors/backoff-rule.ts';
import { decide, LONGEST_PAUSE } from '../../engine/stages/decide.ts';
import { quietly } from '../../engine/observers/listeners.ts';
import { redactUrl } from '../../engine/observers/redact.ts';
import { spread } from '../../engine/stages/spread.ts';
import type { FailureReason } from '../../policy/events.ts';
import { causeText } from '../queue/cause-text.ts';
import type { Death, Report, LastFailure, Verdict } from '../queue/records.ts';
import type { Settings } from '../api/settings.ts';
import type { Instance } from '../api/types.ts';
import { SHORTEST_PROBE_GAP } from './gate.ts';
import type { FailedResult, Result } from '../senders/sender.ts';

/** A longer Retry-After makes the report a dead letter, so that its owner is alerted. */
export const LONGEST_RETRY_AFTER = 7 * 86_400_000;

export function ownerOf({ owner }: Settings, instance: () => Instance): string | undefined {
  const named = typeof owner === 'function' ? quietly(() => owner(instance())) : owner;
  return typeof named === 'string' ? named : undefined;
}

export function deathOf(
  settings: Settings,
  report: Report,
  reason: FailureReason,
  result: Partial<FailedResult>,
): Death {
  return {
    attempts: report.attempts + 1,
    reason,
    status: result.status,
    error: result.error,
    detail: result.detail,
    owner: ownerOf(settings, () => JSON.parse(report.body) as Instance),
    url: redactUrl(settings.url ?? ''),
    diedAt: Math.floor(settings.clock.now()),
  };
}

/** The report's own backoff, or the reporter's if the report has none or its stored one is damaged. */
const backoffOf = (settings: Settings, { extras }: Report): Backoff =>
  ((extras?.backoff && quietly(() => readBackoff(extras.backoff, 'backoff'))) as Backoff | undefined) ??
  settings.backoff;

/** The next wait. If a user's backoff function throws, the schedule ends and the report becomes a dead letter. */
function waitOf(backoff: Backoff, retries: number, { random }: Settings, cause?: FailedResult): number | undefined {
  if (retries >= backoff.maxRetries) return undefined;
  return quietly(() => backoff.start(retries, random).next(cause?.status ?? cause?.thrown)) as number | undefined;
}

/** Whether one more failure would end the report's schedule. A backoff function's end is not known in advance. */
export const isOnLastTry = (settings: Settings, report: Report): boolean =>
  report.attempts >= backoffOf(settings, report).maxRetries;

/** The scheduled wait after a failure. If a `backoffOn` rule gives it, `setback.ruleWaits` is updated in place. */
function nextWait(settings: Settings, report: Report, result: FailedResult, setback: LastFailure): number | undefined {
  const usual = waitOf(backoffOf(settings, report), report.attempts, settings, result);
  const rule = report.extras?.backoff ? -1 : ruleFor(settings.backoffOn, result.status, result.thrown);
  if (usual === undefined || rule < 0) return usual;
  const taken = setback.ruleWaits?.[rule] ?? 0;
  setback.ruleWaits = { ...setback.ruleWaits, [rule]: taken + 1 };
  return waitOf(settings.backoffOn[rule]!.use, taken, settings, result);
}

function lastFailureAfter({ setback }: Report, { kind, status, error }: FailedResult, now: number): LastFailure {
  const requests = setback?.requests ?? 0;
  if (kind === 'refused') return { ...setback, status, error, requests };
  const throttles = kind === 'throttled' ? (setback?.throttles ?? 0) + 1 : undefined;
  return { ...setback, status, error, requests: requests + 1, throttles, sentAt: Math.floor(now) };
}

/** Labels the error of a try that made no request, since that error comes from another report's request. */
const markedAsQueues = (result: FailedResult): FailedResult => ({
  ...result,
  error: `Not sent this time. The queue's last error: ${causeText(result)}`,
  detail: undefined,
});

/** Decides what happens to a report after a try. A `free` try (early or throttled) does not advance the schedule. */
export function judge(settings: Settings, report: Report, result: Result, free: boolean): Verdict {
  const { attempts, due } = report;
  if (result.kind === 'delivered') return { kind: 'delivered' };
  if (result.kind === 'skipped') return { kind: 'pending', attempts, due, hold: 0, setback: report.setback };
  const now = settings.clock.now();
  if (result.kind === 'refused') result = markedAsQueues(result);
  const setback = lastFailureAfter(report, result, now);
  const asked = result.kind === 'refused' ? 0 : (result.retryAfter ?? 0);
  const delay = free ? Math.max(due - now, 0) : nextWait(settings, report, result, setback);
  const step = decide({
    retryable: result.kind !== 'rejected',
    delay,
    // Retry-After can only lengthen a wait here, or "0" would use up the schedule in a moment.
    retryAfter: asked > (delay ?? 0) ? asked : undefined,
    maxRetryAfter: LONGEST_RETRY_AFTER,
    remaining: Infinity,
  });
  if (typeof step === 'string') return { kind: 'dead', death: deathOf(settings, report, step, result) };
  let wait = step === asked ? spread(step, { ...settings, backoff: backoffOf(settings, report) }) : step;
  // A try without a request takes no time, and would spin on a schedule without waits.
  if (result.kind === 'refused' && !free) wait = Math.max(wait, SHORTEST_PROBE_GAP);
  return {
    kind: 'pending',
    attempts: free ? attempts : attempts + 1,
    due: Math.min(Math.ceil(now + wait), Number.MAX_SAFE_INTEGER),
    // A throttle pauses the whole queue instead of holding this report, so that `resume` can end the wait.
    hold: result.kind === 'throttled' && asked <= LONGEST_PAUSE ? 0 : asked && Math.ceil(now + asked),
    setback,
  };
}
