import { existsSync, readFileSync } from 'node:fs';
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
     hedge idleTimeout listeners rate readBody resume retry waitOnline`,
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
     RetryOptions RetryableOptions Stats
     Jitter RunOptions ResilientInit Explanation BreakerEvent BreakerState CallResult FailoverEvent FailureReason WaitReason
     BackoffRuleOptions BreakerOptions BudgetOptions ConcurrencyOptions ErrorMatcher HedgeOptions RateOptions RetryAfterOptions RetryOnOptions StatusMatcher Policy Telemetry
     FixedOptions LinearOptions ExponentialOptions FibonacciOptions UniformOptions SequenceOptions BackoffOptions Recover RecoverOption`,
  ],
  [
    'reporter/public',
    `BatchSendOptions ReportOptions Send SendOptions SentReport DeadLetter DeadLetterFilter Instance PendingReport ReportFailure Reporter ReporterHealth ReporterListener ReporterOptions
     ReporterStats StallNotice OutgoingReport ReportEvent Limits Store`,
  ],
  ['alerts/index', 'Alert AlertSender ChannelOptions SignedOptions WebhookOptions'],
])('exports from %s just the types that are promised', (entry, names) => {
  const lists = [...readFileSync(`${root}dist/${entry}.d.ts`, 'utf8').matchAll(/export type \{([^}]*)\}/g)];
  expect(words(lists.map(([, list]) => list.replaceAll(',', ' ')).join(' '))).toEqual(words(names));
});

it('gives every entry its chunks under the same conditions, so that a process has one copy', () => {
  const { exports } = JSON.parse(readFileSync(`${root}package.json`));
  for (const entry of Object.values(exports).filter(({ types }) => types)) {
    expect(Object.keys(entry)).toEqual(['types', 'browser', 'node', 'default']);
    expect(entry.node).toMatch(/^\.\/dist\/node\//);
  }
});

it('ships no declarations of modules that no entry leads to', () => {
  expect(existsSync(`${root}dist/http/client.d.ts`)).toBe(true);
  expect(existsSync(`${root}dist/cli/outbox.d.ts`)).toBe(false);
});
