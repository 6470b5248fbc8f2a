import type { AlertData, AlertParts } from './alert-dispatcher.ts';
import type { RedisLink } from './connection.ts';
import { RedisQueue } from './redis-queue.ts';
import { SharedState } from './shared-state.ts';

/** What holds one reporter's reports, alerts and state. Closing it leaves the link open. */
export function openParts(link: RedisLink, name: string): AlertParts & { close(): Promise<unknown> } {
  const reports = new RedisQueue(link, name);
  const alerts = new RedisQueue<AlertData>(link, name, '#alerts');
  return {
    link,
    reports,
    alerts,
    state: new SharedState(reports),
    close: () => Promise.all([reports.close(), alerts.close()]),
  };
}
