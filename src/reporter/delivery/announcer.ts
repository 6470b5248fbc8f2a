import { describeFailure } from '../../engine/observers/failure-log.ts';
import { logLine, withFields } from '../../engine/observers/log-line.ts';
import { notify } from '../../engine/observers/listeners.ts';
import { redactUrl } from '../../engine/observers/redact.ts';
import type { Logger } from '../../policy/events.ts';
import type { Cause, Death, Report, Verdict } from '../queue/records.ts';
import type { Settings } from '../api/settings.ts';
import type { Instance, ReportFailure } from '../api/types.ts';
import type { Result } from '../senders/sender.ts';
import { ownerOf } from './verdict.ts';

function errorFrom(text: string | undefined): Error | undefined {
  if (text === undefined) return undefined;
  const [, name = 'Error', message = text] = /^(\w*Error): (.*)$/.exec(text) ?? [];
  return Object.assign(new Error(message), { name });
}

/** Builds the failure that `alert` gets. A skipped report has no stored owner, so that is derived from `body`. */
export function failureOf(
  settings: Settings,
  report: Pick<Report, 'key' | 'id' | 'reportedAt'> & { body?: string },
  death: Death,
): ReportFailure {
  const { attempts, reason, status, error, diedAt } = death;
  const url = death.url || redactUrl(settings.url ?? '');
  const { name, storeFlags } = settings;
  return {
    reason,
    attempts,
    elapsed: Math.max(diedAt - report.reportedAt, 0),
    ...(url && { method: 'POST', url }),
    status,
    error: errorFrom(error),
    owner: reason === 'skipped' ? ownerOf(settings, () => JSON.parse(report.body!) as Instance) : death.owner,
    label: name,
    queue: name,
    key: report.key,
    instanceId: JSON.parse(report.id) as Instance['id'],
    ...(storeFlags && { storeFlags }),
  };
}

function logDeadLetter(logger: Logger, report: Report, failure: ReportFailure): void {
  const { queue: _, storeFlags: __, ...fields } = failure;
  const line = `dead letter ${report.key} (instance ${report.id.slice(0, 200)}): ${describeFailure(failure)}`;
  logLine(withFields(logger, fields), line);
}

/** Logs a dead letter and tells the listeners, once a verdict is stored. */
export function announce(settings: Settings, report: Report, result: Result, verdict: Verdict): void {
  const { listeners, clock, telemetry, name, logger } = settings;
  if (telemetry && result.kind !== 'skipped') {
    const ending = verdict.kind !== 'pending' ? verdict.kind : result.kind === 'throttled' ? 'throttled' : 'failed';
    telemetry.countTry(name, ending, Math.max(clock.now() - report.reportedAt - (report.extras?.delay ?? 0), 0));
  }
  const failure = verdict.kind === 'dead' ? failureOf(settings, report, verdict.death) : undefined;
  if (failure && logger) logDeadLetter(logger, report, failure);
  if (!listeners.length || result.kind === 'skipped') return;

  const emit = (event: keyof (typeof listeners)[number], extra?: object): unknown =>
    notify(listeners, event, () => ({
      key: report.key,
      instance: JSON.parse(report.body) as Instance,
      attempt: verdict.kind === 'pending' ? verdict.attempts : report.attempts + 1,
      elapsed: Math.max(clock.now() - report.reportedAt, 0),
      status: result.status,
      lastError: errorFrom((result as Cause).error),
      ...extra,
    }));
  if (verdict.kind === 'delivered') {
    emit('onSuccess');
    emit('onDelivered');
  } else emit('onError');
  if (verdict.kind === 'pending') emit('onRetry', { delay: Math.max(verdict.due - clock.now(), 0) });
  else emit('onEnd', { result: failure ? 'failed' : 'succeeded', failure });
}
