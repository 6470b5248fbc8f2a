/** @module-tag slow */
import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import { Cluster, Redis } from 'ioredis';
import { expect, it, onTestFinished } from 'vitest';
import { Backend } from '../../../tools/fault-server/backend.ts';
import { createBullmqReporter } from '../../../src/reporter/bullmq/index.ts';
import { freePort, rejection, run, runScript, sleep, useServer } from '../../support/harness.js';
import { describeWith, redis as redisProgram } from '../../support/programs.js';
import { bullmqReporterFor, startRedis } from '../../support/redis.js';
import { reportAll } from '../../support/reporting.js';

const server = await useServer();
const cli = (args, env) =>
  run(process.execPath, ['dist/cli/main.js', 'outbox', ...args], { env: { ...process.env, ...env } });
const commandsRun = async (redis) =>
  Number(/total_commands_processed:(\d+)/.exec(await redis.call('INFO', 'stats'))[1]);

it.each([
  ['redis://:hunter2/cd@127.0.0.1:1', /^connection: .* encodeURIComponent$/],
  [{ url: 'redis://:hunter2#cd@127.0.0.1:1' }, /^connection: .* encodeURIComponent$/],
  [{ port: 1, keyPrefix: 'app:' }, /^connection.keyPrefix: .* prefix option/],
  [new Redis({ port: 1, lazyConnect: true, keyPrefix: 'app:' }), /^connection.keyPrefix: .* prefix option/],
])('refuses a connection that cannot work: %#', (connection, message) => {
  expect(() => createBullmqReporter({ connection, url: server.url })).toThrow(message);
});

/** Stands for a name that moves to the new primary: connections that are open stay where they are. */
async function startForwarder(target) {
  const address = { target };
  const forwarder = createServer((socket) => {
    const onward = connect(address.target, '127.0.0.1');
    socket
      .on('error', () => onward.destroy())
      .pipe(onward.on('error', () => socket.destroy()))
      .pipe(socket);
  });
  await once(forwarder.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => void forwarder.close());
  return Object.assign(address, { url: `redis://127.0.0.1:${forwarder.address().port}` });
}

async function startCluster() {
  const nodes = [];
  for (const [first, last] of [
    [0, 5000],
    [5001, 10_000],
    [10_001, 16_383],
  ]) {
    const busPort = await freePort();
    const node = await startRedis('--cluster-enabled', 'yes', '--cluster-port', busPort);
    await node.call('CLUSTER', 'ADDSLOTSRANGE', first, last);
    await nodes[0]?.call('CLUSTER', 'MEET', '127.0.0.1', node.port, busPort);
    nodes.push(node);
  }
  for (const node of nodes) await expect.poll(() => node.call('CLUSTER', 'INFO')).toContain('cluster_state:ok');
  return nodes;
}

describeWith(redisProgram, 'on Redis as it is run', () => {
  it.each([
    ['a wrong password', (port) => `'redis://:wrong@127.0.0.1:${port}'`, 'WRONGPASS'],
    ['a retryStrategy that gives up', () => '{ port: 1, retryStrategy: () => null }', 'ECONNREFUSED'],
  ])('gives a clear error for %s, and stays responsive', async (_, connection, cause) => {
    const { port } = await startRedis('--requirepass', 'ab/cd');
    const { code, stdout } = await runScript(`
      import { createBullmqReporter } from 'resilient-client/bullmq';
      const reporter = createBullmqReporter({ connection: ${connection(port)}, url: '${server.url}', logger: false });
      await reporter.report({ id: 1 }).catch(({ message }) => console.log(message));
      await new Promise((wake) => setTimeout(wake, 1500));
      await reporter.close().catch(() => {});`);
    expect([code, stdout]).toEqual([0, expect.stringContaining(cause)]);
  });

  it('works again after a retryStrategy has given up', async () => {
    const [redis, backend] = [await startRedis(), new Backend()];
    const connection = { port: redis.port, retryStrategy: () => null };
    const { reporter } = bullmqReporterFor(redis, server.route(backend.accept), { connection });
    await reporter.report({ id: 'before' });
    await reporter.flush();
    await redis.kill();
    await sleep(300);
    await redis.start();
    await expect.poll(() => reporter.report({ id: 'after' })).toHaveProperty('key');
    await expect.poll(() => backend.instances()).toContainEqual({ id: 'after' });
  });

  it('refuses reports while there is room left to drain', async () => {
    const [redis, backend] = [await startRedis('--maxmemory', '8mb'), new Backend()];
    const { reporter, reopen } = bullmqReporterFor(redis, server.route(backend.accept), { worker: false });
    let stored = 0;
    const fill = async () => {
      for (; stored < 2000; stored++) await reporter.report({ id: stored, text: 'x'.repeat(20_000) });
    };
    expect([(await rejection(fill())).code, stored > 100]).toEqual(['full', true]);
    reopen({ worker: true });
    await expect.poll(() => backend.held.size).toBe(stored);
  });

  it('backs off while Redis refuses its scripts, and drains afterwards', async () => {
    const [redis, backend] = [await startRedis(), new Backend()];
    const { reporter, reopen } = bullmqReporterFor(redis, server.route(backend.accept), { worker: false });
    await reportAll(reporter, 50);
    await redis.call('CONFIG', 'SET', 'maxmemory', '1');
    const before = await commandsRun(redis);
    reopen({ worker: true, lease: 1000 });
    await sleep(2000);
    expect((await commandsRun(redis)) - before).toBeLessThan(2000);
    await redis.call('CONFIG', 'SET', 'maxmemory', '0');
    await expect.poll(() => backend.held.size).toBe(50);
  });

  it('works on a cluster of three, from any node, and so does the command', { timeout: 60_000 }, async () => {
    const nodes = await startCluster();
    const connection = new Cluster([{ host: '127.0.0.1', port: nodes[1].port }], {
      redisOptions: { maxRetriesPerRequest: null },
    });
    onTestFinished(() => connection.disconnect());
    const backend = new Backend();
    const { reporter, reopen, alerts } = bullmqReporterFor(nodes[0], server.route(backend.accept), { name: 'runs' });
    await reportAll(reporter, 10, (id) => ({ id, invalid: id === 3 }));
    await reopen({ connection }).report({ id: 'by client' });
    await expect.poll(() => [backend.held.size, alerts.length]).toEqual([10, 1]);
    for (const { url } of nodes) expect((await cli(['dead', '--redis', url])).stdout).toContain('id 3');
  });

  it('keeps the names of its keys on a single Redis', async () => {
    const redis = await startRedis();
    const { key } = await bullmqReporterFor(redis, server.route(200), { name: 'runs', worker: false }).reporter.report({
      id: 1,
    });
    expect(await redis.call('EXISTS', `resilient-client:runs:${key}`)).toBe(1);
  });

  it('connects again when the primary is demoted under it', async () => {
    const [old, fresh, backend] = [await startRedis(), await startRedis(), new Backend()];
    const address = await startForwarder(old.port);
    const { reporter } = bullmqReporterFor(address, server.route(backend.accept));
    await reporter.report({ id: 'before' });
    await reporter.flush();
    address.target = fresh.port;
    await old.call('REPLICAOF', '127.0.0.1', fresh.port);
    await expect.poll(() => reporter.report({ id: 'after' })).toHaveProperty('key');
    await expect.poll(() => backend.instances()).toContainEqual({ id: 'after' });
  });

  it.each([
    ['no', 1],
    ['yes', 0],
  ])('with appendonly %s warns %i times', async (setting, count) => {
    const { reporter, warnings } = bullmqReporterFor(await startRedis('--appendonly', setting), server.route(200));
    for (const id of [1, 2]) await reporter.report({ id });
    await reporter.flush();
    expect(warnings).toEqual(Array(count).fill(expect.stringContaining('without appendonly')));
  });

  it('alerts a report that died before there was an alert', async () => {
    const { reporter, reopen, alerts, lines, options } = bullmqReporterFor(await startRedis(), server.route(422), {
      alert: false,
    });
    await reporter.report({ id: 1 });
    await expect.poll(() => lines.length).toBe(1);
    await reporter.close();
    reopen({ alert: options.alert });
    await expect.poll(() => alerts).toMatchObject([{ instanceId: 1 }]);
  });

  it('gives the command a store without the password, which comes from the environment', async () => {
    const { port } = await startRedis('--requirepass', 'hunter2/x');
    const url = `redis://:${encodeURIComponent('hunter2/x')}@127.0.0.1:${port}`;
    const { reporter, alerts } = bullmqReporterFor({ url }, server.route(422, 200), { prefix: 'shop' });
    await reporter.report({ id: 1 });
    await expect.poll(() => alerts[0]?.storeFlags).toBe(`--redis redis://127.0.0.1:${port} --prefix shop`);
    const args = ['redrive', '--redis', `redis://127.0.0.1:${port}`, '--prefix', 'shop'];
    expect((await cli(args)).stderr).toContain('Set REDIS_URL or REDISCLI_AUTH');
    expect((await cli(args, { REDIS_URL: url })).stdout).toBe('1 redriven.\n');
  });
});
