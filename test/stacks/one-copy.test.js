import * as main from 'resilient-client';
import * as mini from 'resilient-client/mini';
import * as reporter from 'resilient-client/reporter';
import { expect, it } from 'vitest';
import { runScript } from '../support/harness.js';
import { ALL_SHARED, sharingOf } from './one-copy.js';

it('has one copy under Vitest', async () => {
  expect(await sharingOf(main, mini, reporter)).toEqual(ALL_SHARED);
});

it.each([
  ['import', 'await import', 'await import'],
  ['require', 'require', 'require'],
  ['import and require', 'await import', 'require'],
])('has one copy under %s, and loads the chunks', async (_, first, others) => {
  const source = `
    const require = process.getBuiltinModule('module').createRequire(import.meta.url);
    const entries = [${first}('resilient-client'), ${others}('resilient-client/mini'), ${others}('resilient-client/reporter')];
    const sharing = await (await import('./one-copy.js')).sharingOf(...entries);
    console.log(JSON.stringify({ sharing, file: import.meta.resolve('resilient-client') }));`;
  const { stdout } = await runScript(source, { cwd: import.meta.dirname });
  expect(JSON.parse(stdout)).toEqual({ sharing: ALL_SHARED, file: expect.stringContaining('dist/node/index.js') });
});
