import { slack } from 'resilient-client/alerts';
import { otel } from 'resilient-client/otel';
import { postgresStore } from 'resilient-client/postgres';
import { createReporter } from 'resilient-client/reporter';
import { consoleApi } from './console-api.ts';
import type { Run } from './runs.ts';

const alert = slack({ url: process.env.SLACK_WEBHOOK!, mentions: { payments: ['U024BE7LH'] } });

export const reporter = createReporter<Run>({
  name: 'runs',
  store: postgresStore({ connection: process.env.DATABASE_URL }),
  send: ({ instance, key }, { signal }) =>
    consoleApi.put(`runs/${instance.id}`, { json: instance, headers: { 'idempotency-key': key }, signal }),
  backoff: 'week',
  owner: (run) => run.team,
  alert,
  stalled: { alert },
  telemetry: otel(),
});
