import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { rmSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, expect, it } from 'vitest';
import { freePort, run, useServer } from '../support/harness.js';
import { ALL_SHARED } from './one-copy.js';

const backend = await useServer();
const cwd = join(import.meta.dirname, 'next');
const next = join(import.meta.dirname, 'node_modules/next/dist/bin/next');
const env = { ...process.env, NODE_ENV: 'production', NEXT_TELEMETRY_DISABLED: '1', BACKEND: backend.url };
let version = 'built';
let built, url;
const apps = [];
backend.at('*', [() => ({ body: `version-${version}` })]);

const page = async (path) => /version-(\w+)/.exec(await (await fetch(url + path)).text())?.[1];

async function start(variables) {
  const port = await freePort();
  const app = spawn(process.execPath, [next, 'start', '-H', '127.0.0.1', '-p', port], {
    cwd,
    env: { ...env, ...variables },
    stdio: ['ignore', 'pipe', 'inherit'],
  });
  apps.push(app);
  await new Promise((ready) => app.stdout.on('data', (text) => `${text}`.includes('Ready') && ready()));
  return `http://127.0.0.1:${port}/`;
}

beforeAll(async () => {
  rmSync(join(cwd, '.next'), { recursive: true, force: true });
  built = await run(process.execPath, [next, 'build'], { cwd, env, timeout: 250_000 });
  if (built.code !== 0) throw new Error(built.stdout + built.stderr);
  url = await start();
});

afterAll(async () => {
  for (const app of apps) if (app.kill('SIGKILL')) await once(app, 'close');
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

it('has one copy of each class and registry in a route', async () => {
  expect(await (await fetch(`${url}one-copy`, { method: 'POST' })).json()).toEqual(ALL_SHARED);
});

it('revalidates a page that asks for it', async () => {
  version = 'later';
  expect(await page('cached')).toBe('built');
  await expect.poll(() => page('cached'), { interval: 300 }).toBe('later');
});

const DOWN = { status: 503, body: 'down' };

async function renderTwice(how, steps, site = url) {
  const route = backend.route(...steps);
  const html = await (await fetch(`${site}twice/${how}${new URL(route.url).pathname}`)).text();
  return { answers: /answers-([\w-]*)/.exec(html)?.[1], requests: route.requests };
}

it.each([
  ['plain', 1],
  ['url', 1],
  ['request', 1],
  ['ky', 1],
  ['own-signal', 2],
])('makes equal GETs of one render, by %s, as %i', async (how, count) => {
  const { answers, requests } = await renderTwice(how, [{ body: 'ok' }]);
  expect([answers, requests.length]).toEqual(['ok-ok', count]);
});

it.each(['url', 'request', 'ky'])('retries by %s past the failure that the render remembers', async (how) => {
  expect((await renderTwice(how, [DOWN, { body: 'ok' }])).answers).toBe('ok-ok');
});

it('sends a hedged request that does not wait for the request it stands in for', async () => {
  expect((await renderTwice('hedged', ['hang', 'hang', { body: 'ok' }])).answers).toBe('ok-ok');
});

it('stops waiting for a shared request at its timeout, and retries for both callers', async () => {
  const { answers, requests } = await renderTwice('impatient', ['hang', { body: 'ok' }]);
  expect([answers, requests.length]).toEqual(['ok-ok', 3]);
});

it.each(['impatient', 'impatient-ky', 'impatient-mini'])(
  'leaves plain fetch its answer beside a client that is %s',
  async (how) => {
    expect((await renderTwice(`${how}~plain`, [{ body: 'ok', delay: 800 }])).answers).toBe('TimeoutError-ok');
  },
);

it("retries mini's Request past the failure that the render remembers", async () => {
  expect((await renderTwice('mini-request', [DOWN, { body: 'ok' }])).answers).toBe('ok-ok');
});

it.each(['plain', 'plain-request'])("retries once for both callers from under Next's own fetch: %s", async (how) => {
  const { answers, requests } = await renderTwice(how, [DOWN, { body: 'ok' }], await start({ AS_GLOBAL: '1' }));
  expect([answers, requests.length]).toEqual(['ok-ok', 2]);
});
