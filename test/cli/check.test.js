import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, it } from 'vitest';
import { root, run, tempFolder } from '../support/harness.js';

function check(content, ...args) {
  const cwd = tempFolder();
  if (content)
    writeFileSync(join(cwd, 'policies.json'), typeof content === 'string' ? content : JSON.stringify(content));
  return run(process.execPath, [`${root}dist/cli/main.js`, 'check', 'policies.json', ...args], { cwd });
}

const POLICIES = { retryAfter: false, endpoints: { '/orders/:id': { backoff: '1s 2s', timeout: '5s' } } };

it('prints the rule, the attempts and the worst case of a request', async () => {
  expect(await check(POLICIES, 'GET', 'https://api.test/orders/7')).toEqual({
    code: 0,
    stdout: 'policies.json is valid, with 1 rule.\nrule        /orders/:id\nattempts    3\nworst case  18s\n',
    stderr: '',
  });
  expect(JSON.parse((await check(POLICIES, 'POST', '/orders/7', '--json')).stdout).request).toMatchObject({
    attempts: 1,
    time: 5000,
  });
});

it('checks a file with failover, also without the base URL', async () => {
  expect(await check({ failover: ['https://us.test/'] }, 'GET', '/a')).toMatchObject({ code: 0, stderr: '' });
  expect((await check({ failover: ['us.test'] })).stderr).toContain('failover[0]: expected an absolute HTTP URL');
});

it.each([
  [['/orders/*', 'GET /orders/:id'], true],
  [['/orders/:id', 'GET /orders/new'], true],
  [['*', 'https://api.test/a'], true],
  [['GET /orders/:id', '/orders/*'], false],
  [['GET /orders', '/orders'], false],
  [['/orders/:id', '/orders/*'], false],
])('of the rules %j, warns that the second is hidden: %s', async (keys, hidden) => {
  const { code, stderr } = await check({ endpoints: Object.fromEntries(keys.map((key) => [key, {}])) });
  expect([code, stderr]).toEqual([
    0,
    hidden ? `warning: the rule "${keys[1]}" never matches, because "${keys[0]}" comes first\n` : '',
  ]);
});

it.each([
  ['{\n "timeout": 0 }', [], 1, 'policies.json: line 2, column 13: timeout: '],
  ['{ "rate": { "limit": 5 } }', [], 1, 'rate.per'],
  [undefined, [], 1, 'there is no file policies.json'],
  ['{}', ['GET'], 2, 'FILE METHOD URL'],
])('fails for %j %j', async (content, args, code, message) => {
  expect(await check(content, ...args)).toMatchObject({ code, stderr: expect.stringContaining(message) });
});

it('warns of a small number without a unit', async () => {
  const { code, stderr } = await check({
    timeout: 30,
    deadline: 5000,
    endpoints: { '/a': { rate: { limit: 5, per: 1 } } },
  });
  expect(code).toBe(0);
  expect(stderr).toBe(
    'warning: timeout: 30 means 30 ms. Write "30s" for seconds, or "30ms"\n' +
      'warning: endpoints["/a"].rate.per: 1 means 1 ms. Write "1s" for seconds, or "1ms"\n',
  );
});

it.each([
  [{ endpoints: { 'POST /orders': { maxAttempts: 5 } } }, /POST \/orders.* sets retries, but a POST .*idempotencyKey/],
  [{ retryOn: { include: ['java.io.IOException'] } }, /retryOn.include: java.io.IOException is a Java class/],
  [{ endpoints: { 'POST /orders': { maxAttempts: 1 }, 'PUT /a': { maxAttempts: 5 } } }, /^$/],
  [{ idempotencyKey: true, endpoints: { 'POST /orders': { backoff: '1s 2s' } } }, /^$/],
  [
    { retryOn: { methods: ['POST'], include: ['ThrottlingException'] }, endpoints: { 'POST /a': { maxAttempts: 5 } } },
    /^$/,
  ],
])('takes %j, and warns of what can have no effect', async (policies, warning) => {
  expect(await check(policies)).toMatchObject({ code: 0, stderr: expect.stringMatching(warning) });
});
