import { Redis } from 'ioredis';
import { memoryStore } from 'resilient-client/reporter';
import { expect, it, onTestFinished } from 'vitest';
import { VirtualClock } from '../../tools/simulation/virtual-clock.ts';
import { ownServer } from '../support/harness.js';
import { describeWith, redis } from '../support/programs.js';
import { startRedis } from '../support/redis.js';
import { tempOutbox } from '../support/reporting.js';
import { reminders } from '../../examples/recipes/reminders.js';
import { reportRuns } from '../../examples/recipes/rest.js';
import { publishRuns } from '../../examples/recipes/stream.js';

it('PUTs to an existing API until it works, with one key', async () => {
  const server = await ownServer();
  const { requests } = server.at('/runs/a%2F7', [503, 'reset', 200]);
  await using reporter = reportRuns(server.url.slice(0, -1), { path: tempOutbox(), backoff: '1ms{5}' });
  const { key } = await reporter.report({ id: 'a/7' });
  await expect.poll(() => reporter.stats()).toMatchObject({ pending: 0, dead: 0 });
  expect(requests.map(({ method, headers }) => [method, headers['idempotency-key']])).toEqual(
    Array(3).fill(['PUT', key]),
  );
});

describeWith(redis, 'a Redis stream', () => {
  it('gets the reports that were made while it was down, in order', async () => {
    const server = await startRedis();
    await server.kill();
    const client = new Redis(server.url, { enableOfflineQueue: false, retryStrategy: () => 50 }).on('error', () => {});
    onTestFinished(() => client.disconnect());
    await using reporter = publishRuns(client, { path: tempOutbox(), backoff: '100ms{200}' });
    for (const step of [1, 2, 3]) await reporter.report({ id: 7, step });
    await server.start();
    await expect.poll(() => reporter.stats()).toMatchObject({ pending: 0, dead: 0 });
    expect((await client.xrange('runs', '-', '+')).map(([, fields]) => JSON.parse(fields[3]).step)).toEqual([1, 2, 3]);
  });
});

it('does scheduled work after its delay, on a backoff of its own', async () => {
  const clock = new VirtualClock(0);
  const minutes = [];
  const mail = () => minutes.push(Math.round(clock.now() / 60_000)) < 3 && Promise.reject(new Error('busy'));
  await reminders(mail, { store: memoryStore(), clock, logger: false })('order-7', 'a@example.com');
  await clock.run(26 * 3_600_000);
  expect(minutes).toEqual([1440, 1441, 1451]);
});
