import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { rmSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, expect, it } from 'vitest';
import { freePort, run, useServer } from '../support/harness.js';

const backend = await useServer();
const cwd = join(import.meta.dirname, 'next');
const next = join(import.meta.dirname, 'node_modules/next/dist/bin/next');
const env = { ...process.env, NODE_ENV: 'production', NEXT_TELEMETRY_DISABLED: '1', BACKEND: backend.url };
let version = 'built';
let built, app, url;
backend.at('*', [() => ({ body: `version-${version}` })]);

const page = async (path) => /version-(\w+)/.exec(await (await fetch(url + path)).text())?.[1];

beforeAll(async () => {
  rmSync(join(cwd, '.next'), { recursive: true, force: true });
  built = await run(process.execPath, [next, 'build'], { cwd, env, timeout: 250_000 });
  if (built.code !== 0) throw new Error(built.stdout + built.stderr);
  const port = await freePort();
  url = `http://127.0.0.1:${port}/`;
  app = spawn(process.execPath, [next, 'start', '-H', '127.0.0.1', '-p', port], {
    cwd,
    env,
    stdio: ['ignore', 'pipe', 'inherit'],
  });
  await new Promise((ready) => app.stdout.on('data', (text) => `${text}`.includes('Ready') && ready()));
});

afterAll(async () => {
  if (app?.kill()) await once(app, 'close');
});

it('builds without a log line or an alert', () => {
  expect(built.stdout + built.stderr).not.toMatch(/resilient-client|ALERTED/);
});

it.each(['fresh', 'ky'])('renders /%s, which says no-store, anew for each request', async (path) => {
  for (version of ['one', 'two']) expect(await page(path)).toBe(version);
});

it('reports from a route, through an outbox on a thread of its own', async () => {
  const runs = backend.at('/runs', [200]);
  expect(await (await fetch(`${url}report`, { method: 'POST' })).json()).toEqual({ pending: 0, warnings: [] });
  expect(runs.requests).toHaveLength(1);
});

it('revalidates a page that asks for it', async () => {
  version = 'later';
  expect(await page('cached')).toBe('built');
  await expect.poll(() => page('cached'), { interval: 300 }).toBe('later');
});
