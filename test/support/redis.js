import { Redis } from 'ioredis';
import { expect, onTestFinished } from 'vitest';
import { createBullmqReporter } from '../../src/reporter/bullmq/index.ts';
import { freePort, observed, tempFolder } from './harness.js';
import { redis } from './programs.js';
import { startProcess } from './reporting.js';

/** A Redis for one test, which writes every change to disk before it answers. */
export async function startRedis(...extra) {
  const port = await freePort();
  const args = [
    '--bind',
    '127.0.0.1',
    '--port',
    port,
    '--dir',
    tempFolder(),
    '--appendonly',
    'yes',
    '--appendfsync',
    'always',
    ...extra,
  ];
  let running;
  async function start() {
    running = startProcess(redis.path, args);
    await expect.poll(() => running.lines.join()).toContain('Ready to accept connections');
  }
  await start();
  return {
    url: `redis://127.0.0.1:${port}`,
    port,
    start,
    kill: () => running.kill(),
    signal: (name) => running.child.kill(name),
    async call(...words) {
      const client = new Redis(port, '127.0.0.1');
      return client.call(...words).finally(() => client.disconnect());
    },
  };
}

/** A reporter that waits an hour between tries. `reopen` makes another on the same Redis. */
export function bullmqReporterFor(server, route, options) {
  const seen = observed();
  function reopen(changes) {
    const defaults = { connection: server.url, url: route.url, backoff: '1h{3}', ...seen.options };
    const reporter = createBullmqReporter({ ...defaults, ...options, ...changes });
    onTestFinished(() => reporter.close({ timeout: 0 }).catch(() => {}));
    return reporter;
  }
  return { ...seen, reporter: reopen(), reopen };
}
