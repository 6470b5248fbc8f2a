import { expect } from 'vitest';
import { freePort, tempFolder } from './harness.js';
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
  };
}
