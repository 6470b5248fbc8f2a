import { describeFailure, logLine } from '../../engine/observers/failure-log.ts';
import { notify } from '../../engine/observers/listeners.ts';
import type { Death, Report, Verdict } from '../records.ts';
import type { Settings } from '../settings.ts';
import type { Instance, ReportFailure } from '../types.ts';
import type { Result } from './result.ts';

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
