import { createOpenAICompatible } from '@ai-sdk/openai-compatible';
import { SendMessageCommand, SQSClient } from '@aws-sdk/client-sqs';
import { WebClient } from '@slack/web-api';
import { createClient } from '@supabase/supabase-js';
import { generateText } from 'ai';
import axios from 'axios';
import got from 'got';
import createOpenApiClient from 'openapi-fetch';
import { Resend } from 'resend';
import { createResilientFetch, retry } from 'resilient-client';
import { createReporter, memoryStore } from 'resilient-client/reporter';
import Stripe from 'stripe';
import { describe, expect, it, onTestFinished } from 'vitest';
import { ownServer } from '../support/harness.js';

const KEY = 'dummy-secret-key';

/** Each makes one request to a URL, with its own retries off. */
const SDKS = {
  got: (url) => got.post(url, { json: {}, headers: { authorization: KEY }, retry: { limit: 0 } }),
  axios: (url) => axios.post(url, {}, { headers: { authorization: KEY }, proxy: false }),
  Stripe(url) {
    const { hostname: host, port } = new URL(url);
    return new Stripe(KEY, { host, port, protocol: 'http', maxNetworkRetries: 0, telemetry: false }).customers.create(
      {},
    );
  },
  Slack(slackApiUrl) {
    const options = { slackApiUrl, retryConfig: { retries: 0 }, rejectRateLimitedCalls: true, logLevel: 'error' };
    return new WebClient(KEY, options).chat.postMessage({ channel: 'runs', text: 'done' });
  },
  ai: (baseURL) =>
    generateText({
      model: createOpenAICompatible({ name: 'local', baseURL, apiKey: KEY })('m'),
      prompt: 'a',
      maxRetries: 0,
    }),
  AWS(endpoint) {
    const credentials = { accessKeyId: 'dummy', secretAccessKey: KEY };
    const client = new SQSClient({ endpoint, region: 'eu-west-1', credentials, maxAttempts: 1 });
    return client.send(new SendMessageCommand({ QueueUrl: `${endpoint}1/runs`, MessageBody: 'done' }));
  },
};

const refusal = (status, body = { error: { message: 'No' } }, headers) => ({
  status,
  headers: { 'content-type': 'application/json', ...headers },
  body: JSON.stringify(body),
});

/** What the reporter makes of one try. */
async function afterTry(send, answer, options) {
  const server = await ownServer();
  server.at('*', [answer]);
  const lines = [];
  const logger = { error: (line) => lines.push(line), warn() {} };
  const reporter = createReporter({
    name: 'runs',
    store: memoryStore(),
    backoff: '1h{3}',
    logger,
    send: () => send(server.url),
    ...options,
  });
  onTestFinished(() => reporter.close({ timeout: 0 }));
  await reporter.report({ id: 1 });
  await expect.poll(async () => (await reporter.health()).lastError).toBeDefined();
  const [pending, dead] = await Promise.all(
    [reporter.pending(), reporter.deadLetters()].map((all) => Array.fromAsync(all)),
  );
  expect(JSON.stringify([pending, dead, lines])).not.toMatch(new RegExp(`${KEY}|object Object`));
  return { pending, dead, waitsFor: (await reporter.health()).throttledUntil - Date.now() };
}

describe.each(Object.entries(SDKS))('send with %s', (name, send) => {
  it.skipIf(name === 'AWS')('gives a report up at a 400', async () => {
    expect(await afterTry(send, refusal(400))).toMatchObject({ dead: [{ status: 400, attempts: 1 }] });
  });

  it.each([401, 503])('tries again after a %i', async (status) => {
    expect(await afterTry(send, refusal(status))).toMatchObject({ pending: [{ status, attempts: 1 }] });
  });

  it('has the queue wait out a 429, and spends no try', async () => {
    expect(await afterTry(send, refusal(429, undefined, { 'retry-after': '60' }))).toMatchObject({
      pending: [{ status: 429, attempts: 0 }],
      waitsFor: expect.toSatisfy((ms) => ms > 50_000 && ms <= 60_000),
    });
  });

  it('gives retry the status too', async () => {
    const server = await ownServer();
    const { requests } = server.at('*', [refusal(503), refusal(404)]);
    await retry(() => send(server.url), { retryOn: { statuses: ['5xx'] }, maxAttempts: 5, logger: false }).catch(
      () => {},
    );
    expect(requests.length).toBe(2);
  });
});

it.each([
  ['Stripe', refusal(400, { error: { code: 'rate_limit', type: 'invalid_request_error' } })],
  ['Stripe', refusal(400, undefined, { 'stripe-should-retry': 'true' })],
  ['AWS', refusal(400, { __type: 'ThrottlingException' })],
  ['AWS', refusal(400, { __type: 'ExpiredToken' })],
  ['Slack', refusal(200, { ok: false, error: 'internal_error' })],
  ['axios', refusal(400, { error: 'invalid_grant' })],
  ['got', refusal(400, { error: 'invalid_client' })],
])('tries again when %s gets %j', async (name, answer) => {
  expect(await afterTry(SDKS[name], answer)).toMatchObject({ pending: [{ attempts: 1 }] });
});

it.each([
  ['got', refusal(422, { error: 'bad_note', echo: 'the last run ended in invalid_grant' })],
  ['Stripe', refusal(400, { error: { code: 'corporate_limit_exceeded', type: 'invalid_request_error' } })],
])('gives up when %s gets %j, whatever words the text holds', async (name, answer) => {
  expect(await afterTry(SDKS[name], answer)).toMatchObject({ pending: [] });
});

it("tries again when axios wraps the 400 that its fetch's auth.token met", async () => {
  const send = (baseUrl) => {
    const token = () => SDKS.got(`${baseUrl}token`);
    const fetch = createResilientFetch({ baseUrl, auth: { token }, logger: false });
    return axios.put(`${baseUrl}runs/1`, {}, { adapter: 'fetch', env: { fetch } });
  };
  expect(await afterTry(send, refusal(400))).toMatchObject({ pending: [{ attempts: 1 }], dead: [] });
});

it.each([
  [400, 'dead'],
  [503, 'pending'],
  ['reset', 'pending'],
])("keeps the report after Supabase's %s, with accept", async (fault, kept) => {
  const send = (url) => createClient(url, KEY).from('runs').upsert({ id: 1 });
  const answer = fault === 'reset' ? fault : refusal(fault, { message: 'No' });
  expect((await afterTry(send, answer, { accept: ({ error }) => !error }))[kept]).toHaveLength(1);
});

/** These SDKs give a failure as a result, and throw nothing. */
const RESULT_SDKS = {
  'openapi-fetch': (baseUrl) => createOpenApiClient({ baseUrl }).PUT('/runs/1', { body: {} }),
  Resend: (url) => new Resend(KEY, { baseUrl: url.slice(0, -1) }).emails.send({ to: 'a@example.com', text: 'done' }),
  Supabase: (url) => createClient(url, KEY).from('runs').upsert({ id: 1 }),
  "Supabase's functions": (url) => createClient(url, KEY).functions.invoke('runs'),
};

describe.each(Object.entries(RESULT_SDKS))('send with %s, and no accept', (_, send) => {
  it('tries again after a 503', async () => {
    const answer = refusal(503, { statusCode: 503, message: 'Down' });
    expect((await afterTry(send, answer)).pending).toMatchObject([{ status: 503 }]);
  });

  it('tries again after a dropped connection', async () => {
    expect((await afterTry(send, 'reset')).pending).toMatchObject([{ attempts: 1 }]);
  });

  it('gives a report up at a 422, and keeps the explanation', async () => {
    const answer = refusal(422, { statusCode: 422, message: 'The note is too long' });
    expect((await afterTry(send, answer)).dead).toMatchObject([
      { status: 422, detail: expect.stringContaining('The note is too long') },
    ]);
  });
});

it("keeps the report after openapi-fetch's 503 without a body", async () => {
  const answer = { status: 503, headers: { 'content-length': '0' } };
  expect((await afterTry(RESULT_SDKS['openapi-fetch'], answer)).pending).toMatchObject([{ status: 503 }]);
});

it.each(['axios', 'got'])(
  'keeps the explanation in an error of %s, without the secret that it echoes',
  async (name) => {
    const answer = ({ headers }) => refusal(422, { problem: 'No such state', echo: headers.authorization });
    expect((await afterTry(SDKS[name], answer)).dead).toMatchObject([
      { detail: '{"problem":"No such state","echo":"…"}' },
    ]);
  },
);
