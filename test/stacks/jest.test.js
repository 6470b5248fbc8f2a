import { join } from 'node:path';
import { expect, it } from 'vitest';
import { run, useServer } from '../support/harness.js';

const server = await useServer();
const cwd = join(import.meta.dirname, 'jest');

it.each([
  ['node', 'undefined'],
  ['./jsdom-with-fetch.cjs', 'object'],
])("passes under Jest with the manual's recipe, in %s", async (environment, document) => {
  const [flaky, untouched] = [server.route(503, 'reset', ({ body }) => ({ body: `${body}` })), server.route(200)];
  const env = {
    ...process.env,
    DOCUMENT: document,
    URLS: JSON.stringify({ flaky: flaky.url, untouched: untouched.url }),
  };
  const args = ['../node_modules/jest/bin/jest.js', '--env', environment, '--no-watchman'];
  const { code, stderr } = await run(process.execPath, args, { cwd, env, timeout: 100_000 });
  expect([code, flaky.requests.length, untouched.requests], stderr).toEqual([0, 3, []]);
});
