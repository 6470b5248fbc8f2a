import { once } from 'node:events';
import { createServer } from 'node:http';
import { text } from 'node:stream/consumers';
import * as fc from 'fast-check';
import { Webhook } from 'standardwebhooks';
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { readReports, ReceiverError } from '../../src/receiver/index.ts';
import { memoryStore } from '../../src/reporter/node.ts';
import { rejection } from '../support/harness.js';
import { reportAll, reporterFor } from '../support/reporting.js';

const [OLD, NEW, OTHER] = ['old', 'new', 'any'].map((word) => btoa(word.repeat(8)));
const TIME = '2026-01-01T00:00:00.000Z';

const asWebRequest = (request) =>
  new Request('http://backend.invalid/', { method: 'POST', headers: request.headers, body: request, duplex: 'half' });

/** A backend as the manual shows it. `adapt` stands for a framework. */
async function startBackend(options, adapt) {
  const [held, statuses] = [[], []];
  const server = createServer(async (request, response) => {
    try {
      held.push(...(await readReports(await adapt(request), options)));
      response.statusCode = 204;
    } catch (error) {
      response.statusCode = error.status;
    }
    statuses.push(response.statusCode);
    response.end();
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => void server.close().closeAllConnections());
  return { url: `http://127.0.0.1:${server.address().port}/`, held, statuses };
}

/** A request that another implementation of Standard Webhooks has signed. */
function signed(body, { secret = NEW, at = new Date(), headers } = {}) {
  const signature = {
    'webhook-id': 'signed-key',
    'webhook-timestamp': String(Math.floor(at / 1000)),
    'webhook-signature': new Webhook(secret).sign('signed-key', at, body),
  };
  const all = { ...signature, 'idempotency-key': 'plain-key', 'reported-at': TIME, ...headers };
  return new Request('http://backend.invalid/', { method: 'POST', headers: all, body });
}

describe.each([
  ["Node's request", (request) => request],
  ['a Web request', asWebRequest],
  ['a request whose raw body was kept', async (request) => Object.assign(request, { rawBody: await text(request) })],
])('from %s', (_, adapt) => {
  it.each([
    [false, undefined],
    [true, undefined],
    [false, OLD],
    [true, OLD],
  ])('reads reports with batch: %s and the secret %s', async (batch, secret) => {
    const backend = await startBackend(secret && { secret: [NEW, OLD] }, adapt);
    const { reporter } = reporterFor(backend, { store: memoryStore(), batch, sign: secret && { secret } });
    const stored = await reportAll(reporter, 3, (step) => ({ id: '订单', step }));
    await reporter.flush();
    expect(backend.held).toEqual(
      stored.map(({ key }, step) => ({ key, reportedAt: expect.stringMatching(/Z$/), instance: { id: '订单', step } })),
    );
  });

  it('kills no report over a wrong secret', async () => {
    const options = { secret: OTHER };
    const backend = await startBackend(options, adapt);
    const { reporter } = reporterFor(backend, { store: memoryStore(), sign: { secret: NEW } });
    await reporter.report({ id: 1 });
    for (const secret of [OTHER, undefined, 'not base64!']) {
      options.secret = secret;
      expect(await reporter.flush()).toMatchObject({ pending: 1, dead: 0 });
    }
    options.secret = NEW;
    expect(await reporter.flush()).toMatchObject({ pending: 0, dead: 0 });
    expect(new Set(backend.statuses)).toEqual(new Set([401, 500, 204]));
  });

  it('answers 413 to a body over the bound, so that a batch is split', async () => {
    const backend = await startBackend({ maxBytes: 300_000 }, adapt);
    const { reporter } = reporterFor(backend, { store: memoryStore(), batch: true });
    await reportAll(reporter, 4, (id) => ({ id, text: 'x'.repeat(id ? 120_000 : 400_000) }));
    expect(await reporter.flush()).toMatchObject({ pending: 0, dead: 1 });
    expect(backend.held.map(({ instance }) => instance.id).sort()).toEqual([1, 2, 3]);
  });
});

it("takes a signed report's key from what is signed", async () => {
  expect(await readReports(signed('{"id":1}'), { secret: `whsec_${NEW}` })).toEqual([
    { key: 'signed-key', reportedAt: TIME, instance: { id: 1 } },
  ]);
});

it.each([
  ['another secret', signed('{"id":1}', { secret: OTHER }), 401, 'fits no secret'],
  ['another key', signed('{"id":1}', { headers: { 'webhook-id': 'forged' } }), 401, 'fits no secret'],
  ['no signature', signed('{"id":1}', { headers: { 'webhook-signature': '' } }), 401, 'not signed'],
  ['an old signature', signed('{"id":1}', { at: new Date(Date.now() - 400_000) }), 401, 'maxAge'],
  ['a signature from the future', signed('{"id":1}', { at: new Date(Date.now() + 900_000) }), 401, 'maxAge'],
  ['no JSON', signed('{"id":'), 400, 'not JSON'],
  ['no id', signed('{}'), 400, 'id'],
  ['a batch without keys', signed('[{"instance":{"id":1}}]'), 400, 'key'],
  ['no time', signed('{"id":1}', { headers: { 'reported-at': 'yesterday' } }), 400, 'Reported-At'],
])('refuses a request with %s', async (_, request, status, cause) => {
  const error = await rejection(readReports(request, { secret: NEW }));
  expect(error).toBeInstanceOf(ReceiverError);
  expect(error).toMatchObject({ status, message: expect.stringContaining(cause) });
});

it('says so when a body parser came first, and kills no report', async () => {
  const request = signed('{"id":1}');
  await request.json();
  await expect(readReports(request)).rejects.toMatchObject({ status: 500, message: /body parser/ });
});

it('stops reading an endless body', async () => {
  let pulled = 0;
  const body = new ReadableStream({ pull: (controller) => void (pulled++, controller.enqueue(new Uint8Array(1000))) });
  const request = new Request('http://backend.invalid/', { method: 'POST', body, duplex: 'half' });
  await expect(readReports(request, { maxBytes: 5000 })).rejects.toMatchObject({ status: 413 });
  expect(pulled).toBeLessThan(10);
});

it('gives reports or a 400 for any JSON', async () => {
  const entry = fc.record({
    key: fc.jsonValue(),
    reportedAt: fc.constantFrom(TIME, [TIME], 7),
    instance: fc.constant({ id: 1 }),
  });
  await fc.assert(
    fc.asyncProperty(fc.oneof(fc.jsonValue(), fc.array(entry, { maxLength: 1 })), async (value) => {
      const result = await readReports(signed(JSON.stringify(value))).catch((error) => error);
      if (!Array.isArray(result)) return void expect(result.status).toBe(400);
      expect(result.filter(({ key, reportedAt }) => typeof key !== 'string' || reportedAt !== TIME)).toEqual([]);
    }),
  );
});

it('refuses a signed report whose time was moved far ahead', async () => {
  const at = (time) =>
    readReports(signed('{"id":1}', { headers: { 'reported-at': new Date(time).toISOString() } }), { secret: NEW });
  await expect(at('2099-01-01')).rejects.toMatchObject({
    status: 401,
    message: expect.stringContaining('Reported-At'),
  });
  expect(await at(Date.now() + 5000)).toHaveLength(1);
});

it('warns once on each side of a short secret', async () => {
  const warn = vi.spyOn(console, 'warn').mockImplementation(() => {});
  onTestFinished(() => warn.mockRestore());
  const backend = await startBackend({ secret: 'eA==' }, (request) => request);
  const { reporter, warnings } = reporterFor(backend, { store: memoryStore(), sign: { secret: 'eA==' } });
  await reportAll(reporter, 3);
  expect(await reporter.flush()).toMatchObject({ pending: 0 });
  expect([warnings, warn.mock.calls.flat()]).toEqual(Array(2).fill([expect.stringContaining('24 bytes')]));
});
