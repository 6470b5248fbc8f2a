/** @module-tag slow */
import { inspect } from 'node:util';
import { Redis } from 'ioredis';
import { expect, it, onTestFinished, vi } from 'vitest';
import { Backend } from '../../../tools/fault-server/backend.ts';
import { createResilientClient } from '../../../src/index.ts';
import { createBullmqReporter } from '../../../src/reporter/bullmq/index.ts';
import { rejection, run, runScript, sleep, useServer } from '../../support/harness.js';
import { describeWith, redis as redisProgram } from '../../support/programs.js';
import { bullmqReporterFor, startRedis } from '../../support/redis.js';
import { reportAll, startReporting } from '../../support/reporting.js';

const server = await useServer();

it.each([
  [{ batch: { size: 10 } }, 'batch: the BullMQ reporter sends reports singly'],
  [{ keep: 'latest' }, 'keep: the BullMQ reporter keeps all reports'],
  [{ connection: undefined }, 'connection: expected a redis:// URL'],
  [{ path: 'outbox.db' }, 'path: unknown option'],
])('refuses %j', (options, message) => {
  expect(() => createBullmqReporter({ connection: 'redis://127.0.0.1:0', url: server.url, ...options })).toThrow(
    message,
  );
});

describeWith(redisProgram, 'on a real Redis', () => {
  it('leaves nothing of a cancelled report in Redis', async () => {
    const redis = await startRedis();
    const { reporter } = bullmqReporterFor(redis, server.route(200), { worker: false });
    const client = new Redis(redis.url);
    onTestFinished(() => client.disconnect());
    const { key } = await reporter.report({ id: 1 }, { delay: '1h' });
    expect(await client.keys(`*${key}*`)).toHaveLength(1);
    expect(await reporter.cancel([key])).toBe(1);
    expect(await client.keys(`*${key}*`)).toEqual([]);
  });

  it('tries on schedule under one key, then logs and alerts once, and redrives', async () => {
    const redis = await startRedis();
    const route = server.route(503);
    const { reporter, alerts, lines } = bullmqReporterFor(redis, route, {
      backoff: '10ms{2}',
      owner: ({ team }) => team,
      headers: { token: 'hunter2' },
    });
    const { key } = await reporter.report({ id: 7, team: 'shop' });
    await expect
      .poll(() => alerts)
      .toMatchObject([{ key, instanceId: 7, owner: 'shop', attempts: 3, reason: 'attempts', status: 503 }]);
    expect(await Array.fromAsync(reporter.deadLetters())).toMatchObject([
      { key, instance: { id: 7, team: 'shop' }, attempts: 3 },
    ]);

    const client = new Redis(redis.url);
    const stored = await Promise.all((await client.keys(`*${key}*`)).map((name) => client.hgetall(name)));
    client.disconnect();
    expect([inspect(stored).includes('shop'), inspect(stored).includes('hunter2')]).toEqual([true, false]);

    route.script(422, 200);
    expect(await reporter.redrive([key, 'unknown'])).toBe(1);
    await expect.poll(() => alerts.length).toBe(2);
    await reporter.redrive();
    expect(await reporter.flush()).toEqual({ pending: 0, dead: 0, oldestAge: 0 });
    expect([route.requests.map(({ headers }) => headers['idempotency-key']), alerts.length, lines.length]).toEqual([
      Array(5).fill(key),
      2,
      2,
    ]);
  });

  it('flushes without spending a try or breaking Retry-After, and drains after one delivery', async () => {
    const route = server.route(({ body }) =>
      JSON.parse(body).id ? 503 : { status: 503, headers: { 'retry-after': '600' } },
    );
    const { reporter } = bullmqReporterFor(await startRedis(), route, { backoff: '1h', limits: { count: 4 } });
    await reportAll(reporter, 3);
    await expect.poll(() => sleep(50).then(() => route.requests.length)).toBe(3);
    await reporter.flush();
    const { oldestAge, ...counts } = await reporter.flush();
    expect([counts, oldestAge > 0, route.requests.length]).toEqual([{ pending: 3, dead: 0 }, true, 7]);
    route.script(200);
    const [, refusal] = await Promise.all([reporter.report({ id: 3 }), rejection(reporter.report({ id: 4 }))]);
    expect(refusal.message).toContain('limits.count (4)');
    await expect.poll(async () => (await reporter.stats()).pending).toBe(1);
  });

  it('probes an open breaker and drains when the backend is back', async () => {
    const route = server.route(503);
    const errors = [];
    const client = createResilientClient({ breaker: { failures: 2, resetTimeout: 300 } });
    const { reporter } = bullmqReporterFor(await startRedis(), route, {
      client,
      listeners: { onError: (event) => errors.push(event) },
    });
    await reportAll(reporter, 60);
    await expect.poll(() => errors.length).toBeGreaterThanOrEqual(60);
    route.script(200);
    await expect.poll(async () => (await reporter.stats()).pending).toBe(0);
  });

  it('loses nothing to a killed worker and a killed Redis', { tags: ['slow'] }, async () => {
    const redis = await startRedis();
    const backend = new Backend();
    const route = server.route((request) =>
      request.headers.worker === '0' ? 'hang' : { status: backend.accept(request), delay: 5 },
    );
    const options = { connection: redis.url, url: route.url, lease: 1000, backoff: '50ms{100}' };
    const workers = [0, 1, 2].map((tag) =>
      startReporting({ options: { ...options, headers: { worker: tag } }, tag, count: 300, pause: 10 }),
    );
    const acknowledged = () => workers.flatMap((worker) => worker.acknowledged());

    await expect
      .poll(() => route.requests.some(({ headers }) => headers.worker === '0') && backend.held.size > 50)
      .toBe(true);
    await workers[0].kill();
    await redis.kill();
    const beforeRestart = acknowledged().length;
    await sleep(300);
    await redis.start();
    await expect.poll(() => workers.slice(1).map(({ lines }) => lines.length), { timeout: 60_000 }).toEqual([301, 301]);

    const { reporter } = bullmqReporterFor(redis, route, { worker: false });
    await expect.poll(() => reporter.stats(), { timeout: 40_000 }).toMatchObject({ pending: 0, dead: 0 });
    expect(acknowledged().length).toBeGreaterThan(beforeRestart);
    expect(acknowledged().filter(({ key }) => !backend.held.has(key))).toEqual([]);
  });

  it('alerts a report that died by stalling', { tags: ['slow'] }, async () => {
    const redis = await startRedis();
    const route = server.route('hang');
    const options = { lease: 300, maxStalledCount: 0, owner: 'shop' };
    const doomed = startReporting({ options: { connection: redis.url, url: route.url, ...options }, count: 1 });
    await expect.poll(() => route.requests.length).toBe(1);
    await doomed.kill();
    const { reporter, alerts, lines } = bullmqReporterFor(redis, route, options);
    await expect
      .poll(() => alerts)
      .toMatchObject([{ instanceId: 'id-0', owner: 'shop', error: { message: expect.stringContaining('stalled') } }]);
    expect(await Array.fromAsync(reporter.deadLetters())).toMatchObject([{ owner: 'shop' }]);
    const [key] = await redis.call('KEYS', `*:${alerts[0].key}`);
    await reporter.pause();
    expect([
      await redis.call('HGET', key, 'stc'),
      await reporter.redrive(),
      await redis.call('HGET', key, 'stc'),
    ]).toEqual(['1', 1, null]);
    route.script(200);
    await reporter.resume();
    expect([await reporter.flush(), alerts.length, lines.length]).toMatchObject([{ pending: 0, dead: 0 }, 1, 1]);
  });

  it('alerts a job that failed while nobody listened, and one whose alert failed before a restart', async () => {
    const redis = await startRedis();
    const route = server.route(422);
    const first = bullmqReporterFor(redis, route, { name: 'runs', alert: () => Promise.reject(new Error('down')) });
    await first.reporter.report({ id: 'refused' });
    await expect.poll(() => first.warnings.length).toBe(1);
    await first.reporter.close();

    await bullmqReporterFor(redis, route, { name: 'runs', worker: false }).reporter.report({ id: 'unheard' });
    await runScript(`
      import { UnrecoverableError, Worker } from 'bullmq';
      const options = { connection: { url: '${redis.url}' }, prefix: 'resilient-client' };
      new Worker('runs', () => Promise.reject(new UnrecoverableError('gone')), options).on('failed', () => process.exit());`);
    const { alerts, lines } = bullmqReporterFor(redis, route, { name: 'runs' });
    await expect.poll(() => alerts.map(({ instanceId }) => instanceId).sort()).toEqual(['refused', 'unheard']);
    expect([first.lines.length, lines.length]).toEqual([1, 1]);
  });

  it.each(['before the start', 'later', 'frozen'])(
    'rejects within 5 s while Redis is down (%s), and works once it is back',
    { tags: ['slow'] },
    async (when) => {
      const redis = await startRedis();
      const backend = new Backend();
      if (when === 'before the start') await redis.kill();
      const { reporter } = bullmqReporterFor(redis, server.route(backend.accept));
      if (when !== 'before the start') await reporter.stats();
      if (when === 'later') await redis.kill();
      if (when === 'frozen') redis.signal('SIGSTOP');

      const errors = await Promise.race([
        Promise.all([0, 50].map((ms) => sleep(ms).then(() => rejection(reporter.report({ id: 'lost' }))))),
        sleep(5050),
      ]);
      expect(errors).toMatchObject(
        Array(2).fill({ code: 'unavailable', message: expect.stringContaining('Redis cannot be used') }),
      );
      if (when === 'frozen') redis.signal('SIGCONT');
      else await redis.start();
      await expect.poll(() => reporter.report({ id: 'kept' })).toHaveProperty('key');
      await expect.poll(() => backend.instances()).toContainEqual({ id: 'kept' });
    },
  );

  it.each([false, true])('lets a process exit after close, with Redis down: %s', async (down) => {
    const redis = await startRedis();
    if (down) await redis.kill();
    const { code, stdout, stderr } = await runScript(`
      import { createBullmqReporter } from 'resilient-client/bullmq';
      const reporter = createBullmqReporter({ connection: '${redis.url}', url: '${server.route('hang').url}', logger: false });
      await reporter.report({ id: 1 }).catch(() => {});
      console.log(await reporter.close({ timeout: 100 }).then(({ pending }) => pending, ({ code }) => code));`);
    expect([code, stdout, stderr]).toEqual([0, down ? 'unavailable\n' : '1\n', '']);
  });

  it('acknowledges nothing that a full Redis did not take', async () => {
    const redis = await startRedis('--maxmemory', '4mb', '--maxmemory-policy', 'noeviction');
    const { reporter } = bullmqReporterFor(redis, server.route(200), { worker: false });
    const results = [];
    // Time stands still, since a new measurement of Redis just before the last report may find room for it.
    const now = vi.spyOn(performance, 'now').mockReturnValue(performance.now());
    onTestFinished(() => now.mockRestore());
    for (let id = 0; id < 40; id++)
      results.push(await reporter.report({ id, text: 'x'.repeat(200_000) }).catch(({ code }) => code));
    const client = new Redis(redis.url);
    await client.config('SET', 'maxmemory', '0');
    client.disconnect();
    expect([results.at(-1), (await reporter.stats()).pending]).toEqual([
      'full',
      results.filter(({ key }) => key).length,
    ]);
  });

  it("takes a client of the user's, and leaves it open", async () => {
    const redis = await startRedis();
    const connection = new Redis(redis.url, { maxRetriesPerRequest: null });
    onTestFinished(() => connection.disconnect());
    const route = server.route(200);
    const { reporter } = bullmqReporterFor(redis, route, { connection });
    await reporter.report({ id: 1 });
    await reporter.flush();
    expect([(await reporter.close()).pending, route.requests.length, await connection.ping()]).toEqual([0, 1, 'PONG']);
  });

  it('serves the outbox command', async () => {
    const redis = await startRedis();
    const route = server.route(422);
    const { reporter, alerts } = bullmqReporterFor(redis, route);
    const [first] = await reportAll(reporter, 2);
    await expect.poll(() => alerts.length).toBe(2);
    const cli = async (...args) =>
      JSON.parse(
        (await run(process.execPath, ['dist/cli/main.js', 'outbox', ...args, '--redis', redis.url, '--json'])).stdout,
      );
    expect(await cli('status')).toMatchObject([{ name: route.url, pending: 0, dead: 2, oldestAge: 0 }]);
    expect(await cli('dead', '--name', route.url)).toHaveLength(2);
    route.script(200);
    expect([await cli('discard', first.key), await cli('redrive')]).toEqual([{ discarded: 1 }, { redriven: 1 }]);
    await expect.poll(() => reporter.stats()).toMatchObject({ pending: 0, dead: 0 });
  });
});
