import { formatDuration } from '../../backoff/duration.ts';
import { logLine } from '../../engine/observers/log-line.ts';
import { redactUrl } from '../../engine/observers/redact.ts';
import type { Settings } from '../api/settings.ts';
import type { ReporterStats, StallNotice } from '../api/types.ts';
import { causeText } from '../queue/cause-text.ts';
import type { Notice } from '../queue/queue-state.ts';

export function logNotice({ logger, name }: Settings, notice: Notice, { pending }: ReporterStats): void {
  const lasted = formatDuration(Math.max(Math.round((notice.at - notice.since) / 1000), 0) * 1000);
  const event =
    notice.state === 'ok'
      ? `delivers again after ${lasted}, with ${pending} pending`
      : `${notice.status === 429 ? 'has been held back' : 'has delivered nothing'} for ${lasted}, with ${pending} pending: ${causeText(notice)}`;
  const stuck =
    notice.instanceId === undefined
      ? ''
      : ` (instance ${JSON.stringify(notice.instanceId).slice(0, 200)}${notice.owner ? `, owner: ${notice.owner}` : ''})`;
  logLine(logger, `the queue "${name}"${stuck} ${event}`, 'warn');
}

/** A notice as `stalled.alert` gets it. */
export function noticeToAlert(settings: Settings, notice: Notice, stats: ReporterStats): StallNotice {
  const { name, url, storeFlags } = settings;
  const { state, since, status, error, instanceId, owner = settings.queueOwner() } = notice;
  return {
    state,
    queue: name,
    url: url ? redactUrl(url) : name,
    ...stats,
    since,
    status,
    error,
    instanceId,
    owner,
    storeFlags,
  };
}
