import { createResilientClient } from 'resilient-client';
import { createReporter, memoryStore } from 'resilient-client/reporter';

const client = createResilientClient({ backoff: '1ms 1ms', logger: false });
const urls = JSON.parse(process.env.URLS);

afterEach(() => {
  jest.restoreAllMocks();
  jest.useRealTimers();
  client.reset();
});

test('runs in the environment that was asked for', () => {
  expect(typeof document).toBe(process.env.DOCUMENT);
});

test('retries over a socket', async () => {
  expect(await client.put(urls.flaky, { json: 7, signal: new AbortController().signal }).json()).toBe(7);
});

test('uses a spy that is set up after the client', async () => {
  const spy = jest.spyOn(globalThis, 'fetch').mockResolvedValue({ ok: false, status: 500 });
  expect([(await client.fetch(urls.untouched)).status, spy.mock.calls.length]).toEqual([500, 3]);
});

test('reports on schedule under fake timers', async () => {
  jest.useFakeTimers();
  const spy = jest.spyOn(globalThis, 'fetch').mockImplementation(async () => new Response(null, { status: 503 }));
  const reporter = createReporter({ url: urls.untouched, store: memoryStore(), backoff: '1m 1m', logger: false });
  await reporter.report({ id: 1 });
  await jest.advanceTimersByTimeAsync(130_000);
  expect([spy.mock.calls.length, (await reporter.close()).dead]).toEqual([3, 1]);
});
