import { join } from 'node:path';
import { afterAll, expect, it } from 'vitest';
import { runTsc } from '../support/harness.js';

const out = join(import.meta.dirname, '.build');
const flags = `--ignoreConfig --strict --skipLibCheck --target es2023 --module nodenext --types node --experimentalDecorators
  --emitDecoratorMetadata --rootDir . --outDir`;
const built = await runTsc([...flags.split(/\s+/), out, 'test/stacks/nest/app.ts']);
if (built.code) throw new Error(built.stdout);
const { app } = await import(join(out, 'test/stacks/nest/app.js'));
await app.listen(0, '127.0.0.1');
afterAll(() => app.close());

const get = async (path) => fetch(`${await app.getUrl()}/${path}`);

it.each(['orders/7/audit', 'method/above', 'method/below', 'class/guarded'])('keeps the guard of /%s', async (path) => {
  expect((await get(path)).status).toBe(403);
});

it.each(['orders/7', 'method/open', 'method/combined', 'class/open'])(
  'keeps the route /%s, and retries it',
  async (path) => {
    expect(await (await get(path)).text()).toBe(path.split('/')[1]);
  },
);
