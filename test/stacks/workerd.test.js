import { join } from 'node:path';
import { build } from 'esbuild';
import { convertV4MiniflareOptions, Miniflare } from 'miniflare';
import { afterAll, expect, it } from 'vitest';
import { useServer } from '../support/harness.js';

const server = await useServer();
const { outputFiles } = await build({
  entryPoints: [join(import.meta.dirname, 'workerd/worker.js')],
  bundle: true,
  format: 'esm',
  write: false,
});
const options = { modules: true, script: outputFiles[0].text, compatibilityDate: '2026-01-01', cf: false };
const worker = new Miniflare({ ...convertV4MiniflareOptions(options), telemetry: { enabled: false } });
afterAll(() => worker.dispose());

const call = async (client, { url }, more) =>
  (await fetch(`${await worker.ready}?${new URLSearchParams({ client, url, ...more })}`)).text();

it('retries a reset', async () => {
  expect(await call('plain', server.route('reset', 503, 200))).toBe('ok');
});

it.each(['limited', 'paced'])('shares the %s client among requests', async (client) => {
  const route = server.route({ delay: 100 });
  expect(await Promise.all([1, 2, 3].map(() => call(client, route)))).toEqual(['ok', 'ok', 'ok']);
  expect(await call(client, route)).toBe('ok');
  const gaps = route.requests.slice(1).map(({ at }, index) => at - route.requests[index].at);
  expect(Math.min(...gaps)).toBeGreaterThan(90);
});

it('takes back the slots of a holder and a waiter that vanished', async () => {
  const hanging = server.route('hang');
  expect([await call('limited', hanging, { abandon: 1 }), await call('limited', hanging, { abandon: 1 })]).toEqual([
    'abandoned',
    'abandoned',
  ]);
  expect(await call('limited', server.route(200))).toBe('ok');
});
