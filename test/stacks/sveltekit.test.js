import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { join } from 'node:path';
import { afterAll, beforeAll, expect, it, onTestFinished } from 'vitest';
import { launchChromium, OPEN_CORS, openPage } from '../support/browser.js';
import { freePort, run, useServer } from '../support/harness.js';
import { chromium, describeWith } from '../support/programs.js';

// In `+page.js`, rendered on the server, `load` gets a fetch whose responses are Proxies with guarded headers.

const backend = await useServer({ cors: OPEN_CORS });
const cwd = join(import.meta.dirname, 'sveltekit');
const vite = join(import.meta.dirname, 'node_modules/vite/bin/vite.js');
const env = { ...process.env, NODE_ENV: 'production', VITE_API_URL: backend.url };
let app, site;

beforeAll(async () => {
  const built = await run(process.execPath, [vite, 'build'], { cwd, env, timeout: 250_000 });
  if (built.code !== 0) throw new Error(built.stdout + built.stderr);
  const port = await freePort();
  const args = [vite, 'preview', '--host', '127.0.0.1', '--port', port];
  app = spawn(process.execPath, args, { cwd, env, stdio: ['ignore', 'pipe', 'inherit'] });
  await new Promise((ready) => app.stdout.on('data', (text) => `${text}`.includes('127.0.0.1') && ready()));
  site = `http://127.0.0.1:${port}/`;
});

afterAll(async () => {
  if (app?.kill('SIGKILL')) await once(app, 'close');
});

const headers = { 'content-type': 'application/json', etag: '"1"' };
const PAID = { headers, body: '{"state":"paid"}' };
const DOWN = { status: 503, headers: { 'retry-after-ms': '400' } };
let orders = 0;

function orderAt(how, ...steps) {
  const { requests } = backend.at(`/orders/${++orders}`, steps);
  return { url: `${site}${how}/${orders}`, requests };
}

const stateAt = async (url) => /order-(\w+)/.exec(await (await fetch(url)).text())?.[1];

const WAYS = ['orders', 'fetch', 'signal', 'mini', 'retry', 'failover', 'features', 'readBody', 'ky', 'kyWithFeatures'];

it.each(WAYS)('retries a 503 after its Retry-After, and reads the body, by /%s', async (how) => {
  const { url, requests } = orderAt(how, DOWN, DOWN, PAID);
  expect(await stateAt(url)).toBe('paid');
  expect(requests[2].at - requests[0].at).toBeGreaterThanOrEqual(400);
});

it('gives the HTTPError of a 404, with its body', async () => {
  expect(await stateAt(orderAt('ky', { status: 404, headers, body: '{"state":"Gone"}' }).url)).toBe('HTTPErrorGone');
});

it('ends a silent body at its idleTimeout', async () => {
  expect(await stateAt(orderAt('features', 'stall').url)).toBe('TimeoutError');
});

it('resumes a cut body', async () => {
  const body = PAID.body.padEnd(102);
  const rest = { status: 206, body, headers: { ...headers, 'content-range': 'bytes 0-101/102' } };
  expect(await stateAt(orderAt('features', { fault: 'cut', body: '{"', headers }, rest).url)).toBe('paid');
});

describeWith(chromium, 'in Chromium', () => {
  it.each(WAYS)('hydrates with the answer that the server got, by /%s', async (how) => {
    const browser = await launchChromium();
    onTestFinished(() => browser.close());
    const { url, requests } = orderAt(how, { status: 503 }, PAID);
    const page = await openPage(browser, url);
    await expect.poll(() => page.title()).toBe('hydrated');
    expect(await page.textContent('p')).toBe('order-paid');
    expect(requests).toHaveLength(2);
  });
});
