import { cpSync, existsSync, mkdirSync, mkdtempSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { delimiter, dirname, join } from 'node:path';
import { stripVTControlCharacters } from 'node:util';
import { afterAll, beforeAll, expect, it } from 'vitest';
import { freePort, root, run } from '../support/harness.js';
import { startProcess } from '../support/reporting.js';

const scratch = mkdtempSync(join(tmpdir(), 'resilient-client-'));
const repository = join(scratch, 'repository');
const installed = (path) => `${root}test/${path}`;
const MANAGERS = {
  'npm 11': [process.execPath, installed('stacks/node_modules/npm11/bin/npm-cli.js'), 'install'],
  'npm 12': [process.execPath, installed('stacks/node_modules/npm12/bin/npm-cli.js'), 'install'],
  pnpm: [installed('stacks/node_modules/.bin/pnpm'), 'add'],
  Yarn: [process.execPath, installed('stacks/node_modules/@yarnpkg/cli-dist/bin/yarn.js'), 'add'],
  Bun: [installed('runtimes/node_modules/.bin/bun'), 'add'],
};
let env, tarball, commit;

/** Runs a command that must succeed, and gives its output without colours, which depend on the environment. */
async function succeed(cwd, file, ...args) {
  const { code, stdout, stderr } = await run(file, args, { cwd, env, timeout: 280_000 });
  if (code !== 0) throw new Error(`${file} ${args.join(' ')}\n${stdout}${stderr}`);
  return stripVTControlCharacters(stdout).trim();
}

beforeAll(async () => {
  const registry = await succeed(root, 'npm', 'config', 'get', 'registry');
  const own = Object.entries(process.env).filter(
    ([name]) => !/^npm_(config_(local_)?prefix|package_|execpath|lifecycle)/i.test(name),
  );
  env = {
    ...Object.fromEntries(own),
    npm_config_audit: 'false',
    npm_config_prefer_offline: 'true',
    npm_config_update_notifier: 'false',
    DO_NOT_TRACK: '1',
    YARN_ENABLE_TELEMETRY: '0',
    YARN_ENABLE_IMMUTABLE_INSTALLS: 'false',
    YARN_NODE_LINKER: 'node-modules',
    // Yarn does not read npm's settings.
    YARN_NPM_REGISTRY_SERVER: registry,
    YARN_UNSAFE_HTTP_WHITELIST: new URL(registry).hostname,
  };
  // A copy of the working tree stands in for the repository, so that what is not committed yet is tested too.
  for (const file of (await succeed(root, 'git', 'ls-files', '-co', '--exclude-standard')).split('\n'))
    if (existsSync(root + file)) cpSync(root + file, join(repository, file));
  const git = (...args) =>
    succeed(repository, 'git', '-c', 'user.name=test', '-c', 'user.email=test@example.com', ...args);
  for (const command of ['init', 'add .', 'commit --no-gpg-sign -m Copy']) await git(...command.split(' '));
  commit = await git('rev-parse', 'HEAD');
  await succeed(root, 'npm', 'pack', '--ignore-scripts', '--pack-destination', scratch);
  tarball = join(
    scratch,
    readdirSync(scratch).find((name) => name.endsWith('.tgz')),
  );
});
afterAll(() => rmSync(scratch, { recursive: true, force: true }));

/** Installs into an empty project, and delivers a report there. */
async function installAndUse(manager, ...args) {
  const project = mkdtempSync(join(scratch, 'project-'));
  writeFileSync(join(project, 'package.json'), '{ "type": "module" }');
  await succeed(project, ...MANAGERS[manager], ...args);
  const source = `import { retry } from 'resilient-client';
    import { createReporter } from 'resilient-client/reporter';
    const reporter = createReporter({ name: 'runs', send: ({ instance }) => retry(() => console.log(instance.id)) });
    await reporter.report({ id: 'delivered' });
    await reporter.close();`;
  return { project, output: await succeed(project, process.execPath, '--input-type=module', '--eval', source) };
}

it.each(Object.keys(MANAGERS))('installs the tarball under %s', async (manager) => {
  expect((await installAndUse(manager, tarball)).output).toBe('delivered');
});

it.each(['npm 12', 'pnpm', 'Bun'])(
  "installs the git URL under %s, with the manual's flag",
  { timeout: 300_000 },
  async (manager) => {
    const url = `git+file://${repository}#${commit}`;
    const [, flag] = new RegExp(`^${manager.toLowerCase().split(' ')[0]} \\w+ (--\\S+) "\\$URL"`, 'm').exec(
      readFileSync(`${root}docs/installing.md`, 'utf8'),
    );
    expect(
      (await installAndUse(manager, flag.replace('"resilient-client@$URL"', `resilient-client@${url}`), url)).output,
    ).toBe('delivered');
  },
);

it("installs the git URL under Yarn, with the manual's variable", { timeout: 300_000 }, async () => {
  // Yarn takes no file: URL for a repository.
  const port = await freePort();
  const daemon = join(await succeed(root, 'git', '--exec-path'), 'git-daemon');
  startProcess(daemon, ['--listen=127.0.0.1', `--port=${port}`, `--base-path=${scratch}`, '--export-all']);
  const url = `git://127.0.0.1:${port}/repository`;
  await expect.poll(() => succeed(scratch, 'git', 'ls-remote', url)).toContain(commit);
  const [, name] = /^(\w+)="\$\{URL%#\*\}" yarn add/m.exec(readFileSync(`${root}docs/installing.md`, 'utf8'));
  env[name] = url;
  expect((await installAndUse('Yarn', `resilient-client@${url}#${commit}`)).output).toBe('delivered');
});

it('ships source maps whose sources are in the package', async () => {
  const dist = join((await installAndUse('npm 11', tarball)).project, 'node_modules/resilient-client/dist');
  const maps = readdirSync(dist, { recursive: true }).filter((file) => file.endsWith('.map'));
  const sources = maps.flatMap((file) =>
    JSON.parse(readFileSync(join(dist, file))).sources.map((source) => join(dist, dirname(file), source)),
  );
  expect([sources.length > 300, sources.filter((source) => !existsSync(source))]).toEqual([true, []]);
});

it("runs the README's two commands under npm 12, on the pinned Node", { timeout: 300_000 }, async () => {
  const shims = join(scratch, 'shims');
  mkdirSync(shims);
  writeFileSync(join(shims, 'npm'), `#!/bin/sh\nexec '${process.execPath}' '${MANAGERS['npm 12'][1]}' "$@"`, {
    mode: 0o755,
  });
  const path = [shims, ...env.PATH.split(delimiter).filter((folder) => !folder.startsWith(root))].join(delimiter);
  // One file stands for the quick tests, which have run before.
  const line = `export PATH='${path}'; npm ci && npm start && npm test -- test/backoff/schedule && node_modules/.bin/node -v`;
  expect(await succeed(repository, 'sh', '-c', line)).toMatch(/Tests +\d+ passed[^]*\nv24\.\d+\.\d+$/);
});
