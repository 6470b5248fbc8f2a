import { join } from 'node:path';
import { expect, it } from 'vitest';
import { root, run, useServer } from '../support/harness.js';

const server = await useServer();
const cwd = join(import.meta.dirname, 'jest');
const recipes = `${root}examples/recipes/`;

it.each([
  ['node', 'undefined'],
  [`${recipes}jsdom-with-fetch.cjs`, 'object'],
])("passes under Jest with the manual's recipe, in %s", async (environment, document) => {
  const [flaky, untouched] = [server.route(503, 'reset', ({ body }) => ({ body: `${body}` })), server.route(200)];
  const env = {
    ...process.env,
    NODE_PATH: join(import.meta.dirname, 'node_modules'),
    DOCUMENT: document,
    URLS: JSON.stringify({ flaky: flaky.url, untouched: untouched.url }),
  };
  const config = ['--config', `${recipes}jest.config.cjs`, '--rootDir', cwd];
  const args = ['../node_modules/jest/bin/jest.js', ...config, '--env', environment, '--no-watchman'];
  const { code, stderr } = await run(process.execPath, args, { cwd, env, timeout: 100_000 });
  expect([code, flaky.requests.length, untouched.requests], stderr).toEqual([0, 3, []]);
});
