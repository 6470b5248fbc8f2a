import { existsSync, mkdirSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expect, it } from 'vitest';
import { root, runTsc } from '../support/harness.js';

const pages = [
  'README.md',
  'CONTRIBUTING.md',
  'examples/service/README.md',
  'examples/web-app/README.md',
  ...readdirSync(`${root}docs`)
    .filter((name) => name.endsWith('.md'))
    .map((name) => `docs/${name}`),
];
const read = (page) => readFileSync(root + page, 'utf8');
const anchorsOf = (page) =>
  [...read(page).matchAll(/^#+ (.+)/gm)].map(([, title]) =>
    title
      .toLowerCase()
      .replace(/[^\w -]/g, '')
      .replaceAll(' ', '-'),
  );
const COMPILER_OPTIONS =
  '--ignoreConfig --noEmit --strict --skipLibCheck --target esnext --module nodenext --types node';
const typeCheck = (files) => runTsc([...COMPILER_OPTIONS.split(' '), ...files]);

it('type-checks every TypeScript sample against the built package', async () => {
  const folder = `${root}.build/samples`;
  rmSync(folder, { recursive: true, force: true });
  mkdirSync(folder, { recursive: true });
  const files = pages.flatMap((page) =>
    [...read(page).matchAll(/^```(?:ts|typescript)\n([^]*?)^```/gm)].map(([, code], index) => {
      const file = join(folder, `${page.replace(/\W/g, '-')}-${index + 1}.ts`);
      writeFileSync(file, code);
      return file;
    }),
  );
  expect(files.length).toBeGreaterThan(10);
  expect(await typeCheck(files)).toMatchObject({ code: 0, stdout: '' });
});

it('compiles an imported JSON file that is passed to configure', async () => {
  const folder = `${root}.build/imported-json`;
  mkdirSync(folder, { recursive: true });
  const policies = {
    $schema: 'policy.schema.json',
    maxAttempts: 'unlimited',
    retryOn: { statuses: [429, '5xx'] },
    backoff: { type: 'exponential', jitter: 'full' },
    endpoints: { '/a': { concurrency: 'adaptive', backoffOn: [{ on: 429, use: 'throttled' }] } },
  };
  writeFileSync(`${folder}/policies.json`, JSON.stringify(policies));
  const source = `import { createResilientClient } from 'resilient-client';
    import policies from './policies.json' with { type: 'json' };
    createResilientClient().configure(policies);`;
  writeFileSync(`${folder}/main.ts`, source);
  expect(await typeCheck([`${folder}/main.ts`])).toMatchObject({ code: 0, stdout: '' });
});

it('types what send gets, and keeps the options of a reporter with a url an interface', async () => {
  const file = `${root}.build/send.ts`;
  const source = `import { createBullmqReporter } from 'resilient-client/bullmq';
    import { createReporter, deliverInBackground, type ReporterOptions } from 'resilient-client/reporter';
    type Run = { id: string; step: number };
    const name = 'runs';
    createReporter<Run>({ name, send: ({ instance, reportedAt }, { signal }) => [instance.step + 1, reportedAt.at(0), signal.aborted] });
    createReporter<Run>({ name, send: (reports) => reports[0]!.instance.step, batch: { size: 2 } });
    createReporter({ name, batch: true, send: (reports) => reports.length });
    deliverInBackground<Run>({ name, batch: true, send: (reports) => reports.length });
    createBullmqReporter<Run>({ connection: '', name, send: ({ instance }) => instance.step });
    const upsert = async () => ({ error: null as Error | null });
    createReporter({ name, send: upsert, accept: ({ error }) => !error?.message });
    createReporter<Run>({ name, send: upsert, accept: ({ error }) => !error });
    createReporter<Run>({ name, send: () => fetch(''), accept: (response) => response.ok });
    createReporter({ name, send: () => fetch(''), accept: (response: Response) => response.ok });
    // @ts-expect-error
    createReporter({ name, send: upsert, accept: ({ ok }) => ok });
    // @ts-expect-error
    createReporter<Run>({ send() {} });
    // @ts-expect-error
    createReporter<Run>({ name, url: '', send() {} });
    // @ts-expect-error
    createReporter<Run>({ name, send: (reports) => reports.length });
    interface Mine extends ReporterOptions<Run> { team: string }
    export const open = (options: Mine) => [new URL(options.url), createReporter(options)];
    createReporter<Run>({ url: '', batch: true, owner: (run) => run.id, headers: (reports) => ({ n: reports[0]!.key }) });`;
  writeFileSync(file, source);
  expect(await typeCheck([file])).toMatchObject({ code: 0, stdout: '' });
});

/** npm packs the README and the licence, and the files and folders that `files` lists. */
const PACKED = ['README.md', 'LICENSE', ...JSON.parse(read('package.json')).files];
const isPacked = (file) => existsSync(root + file) && PACKED.includes(file.split('/')[0]);

it.each(pages)('links only to what the package holds, in %s', (page) => {
  const targets = [...read(page).matchAll(/(?:\]\(|<img src=")(?!https?:)([^)"]+)/g)].map(([, target]) => target);
  const isBroken = (target) => {
    const [path, anchor] = target.split('#');
    const file = path ? join(dirname(page), path) : page;
    return !isPacked(file) || (anchor && !anchorsOf(file).includes(anchor));
  };
  expect(targets.filter(isBroken)).toEqual([]);
});

it('shows each recipe as it stands in the file that is tested', () => {
  const recipes = pages.flatMap((page) => [...read(page).matchAll(/^```[jt]s (\S+)\n([^]*?)^```/gm)]);
  expect(recipes.length).toBeGreaterThan(3);
  for (const [, file, code] of recipes) expect(read(file)).toBe(code);
});
