import { slack } from 'resilient-client/alerts';
import { otel } from 'resilient-client/otel';
import { postgresStore } from 'resilient-client/postgres';
import { createReporter } from 'resilient-client/reporter';
import { isApplied, putRun } from './console-api.ts';
import { log } from './log.ts';
import type { Run } from './runs.ts';
import { settings } from './settings.ts';

export const alert = slack({ url: settings.slackWebhook, mentions: { payments: ['U024BE7LH'] } });

export const reporter = createReporter<Run>({
  name: 'runs',
  store: postgresStore({ connection: settings.databaseUrl, schema: settings.outboxSchema }),
  send: ({ instance, key }, { signal }) => putRun(instance, key, signal),
  accept: isApplied,
  backoff: 'week',
  owner: (run) => run.team,
  alert,
  stalled: { after: settings.stalledAfter, alert },
  logger: log,
  telemetry: otel(),
});
