/** @module-tag slow */
import { cpSync, existsSync, mkdirSync, mkdtempSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { build, createLogger } from 'vite';
import { afterAll, beforeAll, describe, expect, it } from 'vitest';
import { root, run, runTsc, scriptOf, useServer } from '../support/harness.js';

const server = await useServer();
const scratch = mkdtempSync(join(tmpdir(), 'resilient-client-'));
const [repository, packed, cloned] = ['repository', 'packed', 'cloned'].map((name) => join(scratch, name));
const SLOW = 300_000;
let tarball;

async function succeed(file, args, cwd) {
  const env = Object.fromEntries(
    Object.entries(process.env).filter(([name]) => !/^npm_config_(local_)?prefix$/i.test(name)),
  );
  const { code, stdout, stderr } = await run(file, args, { cwd, env, timeout: SLOW });
  if (code !== 0) throw new Error(`${file} ${args.join(' ')}\n${stdout}${stderr}`);
  return stdout;
}

async function installInto(folder, source) {
  mkdirSync(folder);
  writeFileSync(join(folder, 'package.json'), '{ "type": "module" }');
  await succeed('npm', ['install', '--prefer-offline', '--no-audit', source], folder);
}

beforeAll(async () => {
  // A copy of the working tree stands in for the repository, so that what is not committed yet is tested too.
  const files = (await succeed('git', ['ls-files', '-z', '--cached', '--others', '--exclude-standard'], root)).split(
    '\0',
  );
  for (const file of files) if (file && existsSync(root + file)) cpSync(root + file, join(repository, file));
  const git = (...args) =>
    succeed('git', ['-c', 'user.name=test', '-c', 'user.email=test@example.com', ...args], repository);
  await git('init');
  await git('add', '.');
  await git('commit', '--no-gpg-sign', '-m', 'Copy');
  await installInto(cloned, `git+${pathToFileURL(repository)}`);

  await succeed('npm', ['pack', '--ignore-scripts', '--pack-destination', scratch], root);
  tarball = join(
    scratch,
    readdirSync(scratch).find((name) => name.endsWith('.tgz')),
  );
  await installInto(packed, tarball);
}, 2 * SLOW);
afterAll(() => rmSync(scratch, { recursive: true, force: true }));

it('passes publint and attw', async () => {
  await expect(succeed(process.execPath, [scriptOf('publint'), 'run', tarball, '--strict'], root)).resolves.toContain(
    'All good',
  );
  await expect(
    succeed(
      process.execPath,
      [scriptOf('attw', '@arethetypeswrong/cli'), tarball, '--ignore-rules', 'cjs-resolves-to-esm'],
      root,
    ),
  ).resolves.toContain('resilient-client/reporter');
});

describe.each([
  ['npm pack', packed],
  ['a git URL', cloned],
])('installed from %s', (_, folder) => {
  it.each([
    ['import', 'main.mjs', 'await import'],
    ['require', 'main.cjs', 'require'],
  ])('retries a call, delivers a report and runs its command, by %s', async (way, file, load) => {
    const [flaky, instances] = [server.route(503, { body: 'retried' }), server.route(200)];
    const source = `(async () => {
      const { createResilientClient } = ${load}('resilient-client');
      const { createReporter } = ${load}('resilient-client/reporter');
      const { slack } = ${load}('resilient-client/alerts');
      console.log(await createResilientClient().get('${flaky.url}').text());
      const reporter = createReporter({ url: '${instances.url}', name: '${way}', alert: slack({ url: '${server.url}' }) });
      await reporter.report({ id: 1 });
      await reporter.flush();
      await reporter.close();
    })();`;
    writeFileSync(join(folder, file), source);
    expect([await succeed(process.execPath, [file], folder), instances.requests.length]).toEqual(['retried\n', 1]);
    const status = await succeed(
      join(folder, 'node_modules/.bin/resilient-client'),
      ['outbox', 'status', '--name', way, '--json'],
      folder,
    );
    expect(JSON.parse(status)).toMatchObject([{ name: way, pending: 0, dead: 0, oldestAge: 0 }]);
  });

  it('brings no BullMQ along, and says what --redis needs', async () => {
    expect(readdirSync(join(folder, 'node_modules')).filter((name) => name[0] !== '.')).toEqual([
      'is-network-error',
      'ky',
      'p-retry',
      'resilient-client',
    ]);
    const { stderr } = await run(join(folder, 'node_modules/.bin/resilient-client'), [
      'outbox',
      'status',
      '--redis',
      'redis://127.0.0.1:0',
    ]);
    expect(stderr).toContain('npm install bullmq@6 ioredis');
  });
});

it('builds in a Vite app without a warning or anything from Node', async () => {
  const imports = ['', '/reporter', '/alerts'].map(
    (entry, n) => `import * as m${n} from 'resilient-client${entry}'; globalThis.m${n} = m${n};`,
  );
  writeFileSync(join(packed, 'index.html'), `<script type="module">${imports.join('\n')}</script>`);
  const warnings = [];
  const warn = (message) => warnings.push(message);
  const { output } = await build({
    root: packed,
    configFile: false,
    customLogger: { ...createLogger('silent'), warn, warnOnce: warn },
    logLevel: 'warn',
    build: { write: false },
  });
  const { code } = output.find(({ type }) => type === 'chunk');
  expect([warnings, code.includes('indexedDB'), /node:|browser-external/.test(code)]).toEqual([[], true, false]);
});

it.each([
  [
    'DOM types and a bundler',
    'types.ts',
    ['--lib', 'es2024,esnext.disposable,dom', '--types', '', '--module', 'preserve'],
  ],
  ['Node types', 'types.ts', ['--lib', 'es2024', '--types', 'node', '--module', 'nodenext']],
  ['Node types and CommonJS', 'types.cts', ['--lib', 'es2024', '--types', 'node', '--module', 'nodenext']],
])('type-checks as fetch under %s', async (_, file, flags) => {
  const source = `
    import { createResilientClient, createResilientFetch } from 'resilient-client';
    import { slack } from 'resilient-client/alerts';
    import { breaker, createFetch } from 'resilient-client/mini';
    import { createReporter } from 'resilient-client/reporter';
    export const small: typeof fetch = createFetch({ fetch, use: [breaker()] });
    // @ts-expect-error
    createFetch({ timeout: '5s' });
    const client = createResilientClient({ fetch });
    export const f: typeof fetch = client.fetch;
    globalThis.fetch = createResilientFetch({ fetch: f });
    interface Run { id: string; workflow: string }
    const reporter = createReporter<Run>({ url: '', client, owner: (run) => run.workflow, alert: slack({ url: '' }) });
    // @ts-expect-error
    void reporter.report({ id: 'a' });
    // @ts-expect-error
    createResilientClient({ maxAttemps: 3 });`;
  writeFileSync(join(packed, file), source);
  const options = ['--noEmit', '--strict', '--target', 'es2023', '--typeRoots', `${root}node_modules/@types`];
  expect(await runTsc([...options, ...flags, file], { cwd: packed })).toMatchObject({ code: 0, stdout: '' });
});

it('has no any in its types', () => {
  const dist = join(packed, 'node_modules/resilient-client/dist');
  const declarations = readdirSync(dist, { recursive: true }).filter((file) => file.endsWith('.d.ts'));
  const code = (file) => readFileSync(join(dist, file), 'utf8').replace(/\/\*[^]*?\*\//g, '');
  expect([declarations.length > 10, declarations.filter((file) => /\bany\b/.test(code(file)))]).toEqual([true, []]);
});

it('compiles every entry under the strictest flags', async () => {
  const { exports } = JSON.parse(readFileSync(`${root}package.json`));
  const entries = Object.keys(exports).filter((entry) => !entry.endsWith('.json'));
  const imports = entries.map((entry, index) => `export * as entry${index} from 'resilient-client${entry.slice(1)}';`);
  // From the repository, where the optional peers are installed.
  const file = `${root}.build/strictest.ts`;
  mkdirSync(`${root}.build`, { recursive: true });
  writeFileSync(file, imports.join('\n'));
  const flags = `--ignoreConfig --noEmit --strict --exactOptionalPropertyTypes --noUncheckedIndexedAccess --noImplicitOverride
    --noPropertyAccessFromIndexSignature --verbatimModuleSyntax --target esnext --module nodenext --types node`;
  expect(await runTsc([...flags.split(/\s+/), file])).toMatchObject({ code: 0, stdout: '' });
});
