/** @module-tag slow */
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { connect, createServer } from 'node:net';
import { join } from 'node:path';
import { expect, it, onTestFinished } from 'vitest';
import { freePort, run, sleep, tempFolder, useServer } from '../../support/harness.js';
import { describeWith, redis as redisProgram } from '../../support/programs.js';
import { bullmqReporterFor, startRedis } from '../../support/redis.js';
import { reportAll, startProcess, startReporting } from '../../support/reporting.js';

const server = await useServer();
const scriptCalls = async (redis) =>
  [...(await redis.call('INFO', 'commandstats')).matchAll(/cmdstat_eval(?:sha)?:calls=(\d+)/g)].reduce(
    (sum, [, calls]) => sum + +calls,
    0,
  );

describeWith(redisProgram, 'BullMQ', () => {
  it('leaves delayed reports alone in a recovery', async () => {
    const redis = await startRedis();
    const route = server.route(503, 200);
    const { reporter } = bullmqReporterFor(redis, route);
    await Promise.all(Array.from({ length: 2000 }, (_, id) => reporter.report({ id }, { delay: '1d' })));
    const before = await scriptCalls(redis);
    await reporter.report({ id: 'fails once' });
    await expect.poll(async () => (await reporter.health()).state).toBe('retrying');
    await reporter.report({ id: 'healthy' });
    await expect.poll(() => route.requests.length).toBe(3);
    await sleep(300);
    expect((await scriptCalls(redis)) - before).toBeLessThan(1000);
  });

  it('lets a worker that thaws write nothing over what another has stored', async () => {
    const redis = await startRedis();
    const answer = Promise.withResolvers();
    const route = server.route(() => answer.promise, 422);
    const options = { connection: redis.url, url: route.url, lease: 400, backoff: '1h' };
    const frozen = startReporting({ options, count: 1 });
    await expect.poll(() => route.requests.length).toBe(1);
    frozen.child.kill('SIGSTOP');
    const { reporter, alerts } = bullmqReporterFor(redis, route, options);
    await expect.poll(() => alerts).toMatchObject([{ status: 422 }]);
    answer.resolve(503);
    frozen.child.kill('SIGCONT');
    await sleep(1000);
    expect(await Array.fromAsync(reporter.deadLetters())).toMatchObject([{ status: 422, reason: 'not-retryable' }]);
  });

  it('lets its process end after close, when Redis has been down for a while', async () => {
    const redis = await startRedis();
    const script = `import { createBullmqReporter } from 'resilient-client/bullmq';
      const reporter = createBullmqReporter({ connection: '${redis.url}', url: '${server.route(200).url}', logger: false });
      await reporter.report({ id: 1 });
      await reporter.flush();
      console.log('ready');
      await new Promise((wake) => setTimeout(wake, 8000));
      console.log(await reporter.close({ timeout: '1s' }).catch(({ code }) => code));`;
    const app = startProcess(process.execPath, ['--input-type=module', '--eval', script]);
    await app.spoke;
    await redis.kill();
    expect(await app.closed).toEqual([0, null]);
    expect(app.lines).toEqual(['ready', 'unavailable']);
  });

  it('reconnects when its connections go silent and new ones work', async () => {
    const redis = await startRedis();
    const links = [];
    const forwarder = createServer((socket) => {
      const onward = connect(redis.port, '127.0.0.1');
      for (const end of [socket, onward]) links.push(end.on('error', () => {}));
      socket.pipe(onward).pipe(socket);
    });
    await once(forwarder.listen(0, '127.0.0.1'), 'listening');
    onTestFinished(() => (forwarder.close(), links.forEach((end) => end.destroy())));
    const route = server.route(200);
    const { reporter } = bullmqReporterFor({ url: `redis://127.0.0.1:${forwarder.address().port}` }, route);
    await reporter.report({ id: 'before' });
    await reporter.flush();
    for (const end of links) end.unpipe();
    await expect.poll(() => reporter.report({ id: 'after' }), { timeout: 25_000 }).toHaveProperty('key');
    await expect.poll(() => route.requests.length, { timeout: 25_000 }).toBe(2);
  }, 60_000);

  it('works for a user who may not run INFO', async () => {
    const redis = await startRedis();
    await redis.call('ACL', 'SETUSER', 'app', 'on', '>secret', '~*', '&*', '+@all', '-info');
    const route = server.route(200);
    const { reporter } = bullmqReporterFor({ url: `redis://app:secret@127.0.0.1:${redis.port}` }, route);
    await reportAll(reporter, 3);
    expect(await reporter.flush()).toMatchObject({ pending: 0, dead: 0 });
    expect(route.requests).toHaveLength(3);
  });

  it('reaches a cluster over TLS by the name in its certificate', async () => {
    const cwd = tempFolder();
    const args =
      'req -x509 -newkey rsa:2048 -nodes -keyout key -out cert -subj /CN=localhost -addext subjectAltName=DNS:localhost -days 1';
    await run('openssl', args.split(' '), { cwd });
    const [key, cert, port] = [join(cwd, 'key'), join(cwd, 'cert'), await freePort()];
    const tls = `--tls-port ${port} --tls-cert-file ${cert} --tls-key-file ${key} --tls-ca-cert-file ${cert} --tls-auth-clients no`;
    const cluster = `--tls-cluster yes --cluster-enabled yes --cluster-port ${await freePort()} --cluster-announce-ip 127.0.0.1`;
    const redis = await startRedis(...`${tls} ${cluster}`.split(' '));
    await redis.call('CLUSTER', 'ADDSLOTSRANGE', 0, 16_383);
    await expect.poll(() => redis.call('CLUSTER', 'INFO')).toContain('cluster_state:ok');
    const route = server.route(200);
    const { reporter } = bullmqReporterFor(redis, route, {
      connection: { host: 'localhost', family: 4, port, tls: { ca: readFileSync(cert) } },
    });
    await reporter.report({ id: 1 });
    await expect.poll(() => route.requests.length).toBe(1);
  });
});
