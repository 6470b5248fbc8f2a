/** @module-tag slow */
import { readFileSync, writeFileSync } from 'node:fs';
import { DatabaseSync } from 'node:sqlite';
import { expect, it } from 'vitest';
import { webhook } from '../../src/alerts/index.ts';
import { root, run, tempFolder, useServer } from '../support/harness.js';
import { freshSchema, freshStore, sharedUrl } from '../support/postgres.js';
import { describeWith, postgres, redis } from '../support/programs.js';
import { bullmqReporterFor, startRedis } from '../support/redis.js';
import { reportAll, reporterFor, tempOutbox } from '../support/reporting.js';

const server = await useServer();
const COMMAND = `'${process.execPath}' '${root}dist/cli/main.js'`;
const shell = (line) =>
  run('sh', ['-c', line], { timeout: 100_000, env: { ...process.env, DATABASE_URL: sharedUrl() } });

/** `open` gives a reporter, and the flags that reach its store. */
function servesAnOperator(open) {
  it('walks through an incident', async () => {
    const route = server.route(401);
    const { reporter, flags, alerts } = await open(route, { name: 'runs', stalled: { after: 100 }, lease: 900 });
    const outbox = (words) => shell(`${COMMAND} outbox ${words} ${flags}`);
    expect((await reporter.stats().then(() => outbox('status --check'))).code).toBe(0);
    const [first] = await reportAll(reporter, 2);
    await expect
      .poll(() => outbox('status --check'))
      .toMatchObject({ code: 1, stdout: expect.stringMatching(/stalled +HTTP 401/) });
    expect((await outbox('pending')).stdout).toMatch(
      /^([\w-]{36}  id \d  next \S+Z  attempts 1  HTTP 401  queue runs\n){2}$/,
    );

    expect((await outbox('pause')).stdout).toBe('runs paused, with 2 pending.\n');
    expect([(await outbox(`skip ${first.key}`)).stdout, (await reporter.health()).state]).toEqual([
      '1 skipped.\n',
      'paused',
    ]);
    await expect.poll(() => alerts).toMatchObject([{ key: first.key }]);
    route.script(200);
    expect((await outbox('redrive --status 5xx')).stdout).toBe('0 redriven.\n');
    expect((await outbox('redrive --since 1h --status 401,403 --reason skipped')).stdout).toBe('1 redriven.\n');
    await outbox('resume');
    await expect.poll(reporter.health).toMatchObject({ pending: 0, dead: 0, state: 'ok' });
  });

  it('finds one run as a number and as text, and cancels a report', { tags: ['slow'] }, async () => {
    const { reporter, flags } = await open(
      server.route(({ body }) => JSON.parse(body).status),
      { name: 'runs' },
    );
    const outbox = async (words) => (await shell(`${COMMAND} outbox ${words} ${flags}`)).stdout;
    for (const status of [400, 503]) await Promise.all([4711, '4711', 47].map((id) => reporter.report({ id, status })));
    await expect.poll(reporter.stats).toMatchObject({ dead: 3 });
    await reporter.flush();
    const found = JSON.parse(await outbox('pending --id 4711 --json'));
    expect(found.map(({ instance }) => typeof instance.id).sort()).toEqual(['number', 'string']);
    expect(JSON.parse(await outbox('dead --id 47 --status 400 --json'))).toMatchObject([{ instance: { id: 47 } }]);
    expect([await outbox(`cancel ${found[0].key}`), await reporter.stats()]).toMatchObject([
      '1 cancelled.\n',
      { pending: 2, dead: 3 },
    ]);
    expect(await outbox('redrive --id 4711')).toBe('2 redriven.\n');
  });

  it('counts the unresolved dead letters, and discards by a filter', async () => {
    const { reporter, flags } = await open(
      server.route(({ body }) => JSON.parse(body).status),
      { name: 'runs' },
    );
    const outbox = (words) => shell(`${COMMAND} outbox ${words} ${flags}`);
    await reportAll(reporter, 3, (id) => ({ id, status: id ? 422 : 400 }));
    await expect.poll(reporter.stats).toMatchObject({ dead: 3 });
    await reporter.report({ id: 1, status: 200 });
    await reporter.flush();
    const canTell = !flags.startsWith('--redis');
    expect(JSON.parse((await outbox('status --json')).stdout)).toMatchObject([
      { dead: 3, unresolved: canTell ? 2 : 3 },
    ]);
    expect((await outbox('discard --status 400')).stdout).toBe('1 discarded.\n');
    expect(await outbox('discard --superseded')).toMatchObject(canTell ? { stdout: '1 discarded.\n' } : { stdout: '' });
    expect((await outbox('discard some-key --skip-superseded')).code).toBe(2);
    expect(await reporter.health()).toMatchObject(canTell ? { dead: 1, unresolved: 1 } : { dead: 2, unresolved: 2 });
  });

  it("runs the alert's command as it is pasted", async () => {
    const hook = server.route(200);
    const { reporter } = await open(server.route(422, 200), { name: "bob's $runs", alert: webhook({ url: hook.url }) });
    await reporter.report({ id: 1 });
    await expect.poll(() => hook.requests.length).toBe(1);
    const [, words] = /npx --no -- resilient-client (.*)/.exec(JSON.parse(hook.requests[0].body).text);
    expect(await shell(`${COMMAND} ${words}`)).toMatchObject({ code: 0, stdout: '1 redriven.\n' });
  });
}

async function onFile(route, options) {
  const made = reporterFor(route, { path: `${tempFolder()}/my data/outbox.db`, ...options });
  return { ...made, flags: `--path '${made.path}'` };
}

servesAnOperator(onFile);

it('leaves superseded dead letters alone if asked, says how many, and otherwise warns', async () => {
  const { reporter, flags } = await onFile(server.route(400), { name: 'runs' });
  const outbox = (words) => shell(`${COMMAND} outbox ${words} ${flags}`);
  const [{ key }] = await Promise.all([{ id: 1 }, { id: 1 }].map(reporter.report));
  await expect.poll(reporter.stats).toMatchObject({ dead: 2 });
  await reporter.close();
  expect((await outbox('dead --superseded')).stdout).toMatch(new RegExp(`^${key} .* superseded  queue runs\n$`));
  expect(await outbox(`redrive --skip-superseded ${key} --json`)).toMatchObject({
    code: 0,
    stdout: '{"redriven":0,"superseded":1}\n',
  });
  expect((await outbox('redrive --skip-superseded')).stdout).toMatch(/^1 redriven. 1 superseded and left alone/);
  expect(await outbox('redrive')).toMatchObject({
    stdout: '1 redriven.\n',
    stderr: expect.stringContaining('1 superseded and redriven'),
  });
});

it.each(['""', 'postgres://127.0.0.1:1/runs'])(
  'points to DATABASE_URL where that is unset, and --postgres %s fails',
  async (address) => {
    const { stderr } = await shell(`unset DATABASE_URL; ${COMMAND} outbox status --postgres ${address}`);
    expect(stderr).toContain('DATABASE_URL');
  },
);

describeWith(redis, 'on Redis', () =>
  servesAnOperator(async (route, options) => {
    const running = await startRedis();
    return {
      ...bullmqReporterFor(running, route, { prefix: 'shop', ...options }),
      flags: `--redis ${running.url} --prefix shop`,
    };
  }),
);

describeWith(postgres, 'on Postgres', () => {
  servesAnOperator((route, options) => {
    const schema = freshSchema();
    const made = reporterFor(route, { store: freshStore({ schema }), ...options });
    return { ...made, flags: `--postgres ${sharedUrl()} --schema ${schema}` };
  });

  it.each([
    ['a schema that is missing', () => sharedUrl().replace('@', ':hunter2@'), 'There is no outbox in the schema'],
    ['a role that is missing', () => sharedUrl().replace('postgres@', 'nobody:hunter2@'), '"nobody" does not exist'],
    ['a server that is down', () => 'postgres://app:hunter2@127.0.0.1:1/app', 'ECONNREFUSED'],
    ['a password that is not encoded', () => 'postgres://app:hunter2#@127.0.0.1:1/app', 'encodeURIComponent'],
    ['a mistyped scheme', () => 'postgre://app:hunter2@127.0.0.1:1/app', 'expected a postgres:// URL'],
  ])('names %s, and prints no password', async (_, address, cause) => {
    const { code, stdout, stderr } = await shell(`${COMMAND} outbox status --postgres '${address()}' --schema nothing`);
    expect({ failed: code > 0, stdout, stderr }).toEqual({
      failed: true,
      stdout: '',
      stderr: expect.stringContaining(cause),
    });
    expect(stderr).not.toContain('hunter2');
  });
});

it('escapes what could steer a terminal, with --json too', async () => {
  const id = 'a\u202Eb\u009Bc';
  const { reporter, flags, lines } = await onFile(server.route(422));
  await reporter.report({ id });
  await reporter.flush();
  const [text, json] = await Promise.all(
    ['', '--json'].map((more) => shell(`${COMMAND} outbox dead ${flags} ${more}`)),
  );
  expect(text.stdout + json.stdout + lines).not.toMatch(/[\u202E\u009B]/);
  expect([text.stdout.toLowerCase().includes('a\\u202eb'), JSON.parse(json.stdout)[0].instance.id]).toEqual([true, id]);
});

/** Fills a paused queue by SQL, which is much quicker than reporting. */
async function backlogOf(count, table) {
  const made = await onFile(server.route(200), { name: 'runs' });
  await made.reporter.pause();
  await made.reporter.close();
  const rows = {
    pending: 'pending (queue, seq, id, bytes, due, blocked) SELECT 1, seq, seq, 14, 0, 0',
    dead: `dead (queue, seq, key, id, bytes, death) SELECT 1, seq, key, seq, 14, '{"attempts":1,"reason":"attempts","diedAt":1}'`,
  };
  const db = new DatabaseSync(made.path);
  db.exec(`BEGIN;
    WITH RECURSIVE numbers (n) AS (SELECT 1 UNION ALL SELECT n + 1 FROM numbers LIMIT ${count})
      INSERT INTO reports SELECT n, 'key-' || n, 0, '{"id":' || n || '}' FROM numbers;
    INSERT INTO ${rows[table]} FROM reports;
    UPDATE queues SET last = ${count}, ${table} = ${count}, bytes = ${count * 14};
    COMMIT`);
  db.close();
  return made;
}

it('lists a backlog of 1,000,000 in a heap of 48 MB', { tags: ['slow'] }, async () => {
  const { flags, reopen } = await backlogOf(1_000_000, 'pending');
  const small = `NODE_OPTIONS=--max-old-space-size=48 ${COMMAND}`;
  expect((await shell(`${small} outbox status ${flags}`)).stdout).toContain('1000000');
  expect((await shell(`${small} outbox pending ${flags} | wc -l`)).stdout.trim()).toBe('1000000');
  expect((await reopen().pending()[Symbol.asyncIterator]().next()).value).toMatchObject({ key: 'key-1' });
});

it('shows the progress of a long redrive on a terminal alone', { tags: ['slow'] }, async () => {
  const [piped, onTerminal] = [await backlogOf(40_000, 'dead'), await backlogOf(40_000, 'dead')];
  expect(await shell(`${COMMAND} outbox redrive ${piped.flags}`)).toEqual({
    code: 0,
    stdout: '40000 redriven.\n',
    stderr: '',
  });
  const preload = `--import 'data:text/javascript,process.stderr.isTTY=true'`;
  const { stderr } = await shell(
    `'${process.execPath}' ${preload} dist/cli/main.js outbox redrive ${onTerminal.flags}`,
  );
  expect(stderr).toMatch(/\r\d+ redriven so far/);
});

it.each(['status', 'pending', 'dead'])('leaves a file of format 1 as it is for outbox %s', async (action) => {
  const path = tempOutbox();
  const bytes = readFileSync(new URL('../reporter/stores/fixtures/format-1.db', import.meta.url));
  writeFileSync(path, bytes);
  const { code, stdout } = await run(process.execPath, [
    'dist/cli/main.js',
    'outbox',
    action,
    '--json',
    '--path',
    path,
  ]);
  expect({ code, rows: JSON.parse(stdout).length > 0, unchanged: readFileSync(path).equals(bytes) }).toEqual({
    code: 0,
    rows: true,
    unchanged: true,
  });
});
