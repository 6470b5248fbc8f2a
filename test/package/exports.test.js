import { readFileSync } from 'node:fs';
import { expect, it } from 'vitest';
import { root } from '../support/harness.js';

const words = (text) => text.split(/\s+/).filter(Boolean).sort();

const REPORTER = 'OutboxError createReporter deliverInBackground memoryStore';

it.each([
  [
    'index',
    `RenewalError UserChangedError CircuitOpenError ConfigError HTTPError NetworkError QueueFullError RetryAfterError RetryExhaustedError TimeoutError VetoError
     backoff createResilientClient createResilientFetch createRetrier exponential fibonacci fixed linear none parsePolicies presets
     retry retryable sequence uniform`,
  ],
  [
    'mini/index',
    `RenewalError UserChangedError CircuitOpenError ConfigError QueueFullError TimeoutError auth breaker budget concurrency createFetch endpoints failover failures
     hedge idleTimeout listeners rate readBody resume waitOnline`,
  ],
  ['reporter/node', REPORTER],
  ['reporter/browser', REPORTER],
  ['alerts/index', 'dingtalk feishu slack webhook wecom'],
  ['reporter/bullmq/index', 'createBullmqReporter'],
  ['otel/index', 'otel'],
  ['reporter/postgres', 'postgresStore'],
  ['receiver/index', 'ReceiverError readReports'],
])('exports from %s just what is promised', async (entry, names) => {
  expect(Object.keys(await import(`${root}dist/${entry}.js`)).sort()).toEqual(words(names));
});

it.each([
  [
    'index',
    `AuthOptions KyCallOptions AttemptContext Backoff BackoffInput BackoffRun BackoffSpec ClientOptions Clock Duration Failure FetchOptions
     HttpContext Listener Logger PolicyOptions PolicySet ResilientClient ResilientFetch Retrier RetryContext
     RetryOptions RetryableOptions Stats`,
  ],
  [
    'reporter/public',
    `BatchSendOptions ReportOptions Send SendOptions SentReport DeadLetter DeadLetterFilter Instance PendingReport ReportFailure Reporter ReporterHealth ReporterListener ReporterOptions
     ReporterStats StallNotice`,
  ],
  ['alerts/index', 'Alert AlertSender'],
])('exports from %s just the types that are promised', (entry, names) => {
  const lists = [...readFileSync(`${root}dist/${entry}.d.ts`, 'utf8').matchAll(/export type \{([^}]*)\}/g)];
  expect(words(lists.map(([, list]) => list.replaceAll(',', ' ')).join(' '))).toEqual(words(names));
});
