import { readdirSync, writeFileSync } from 'node:fs';
import { describe, expect, it } from 'vitest';
import { root, run, tempFolder, useServer } from '../support/harness.js';
import { reportAll, reporterFor, tempOutbox } from '../support/reporting.js';

const server = await useServer();
const cli = (args, options) => run(process.execPath, [`${root}dist/cli/main.js`, ...args], options);

describe('schedule', () => {
  it('prints each wait and the running total', async () => {
    expect((await cli(['schedule', '1s 5s 45s{2}'])).stdout).toBe(
      'retry  wait  total\n1      1s    1s\n2      5s    6s\n3      45s   51s\n4      45s   1m36s\n',
    );
  });

  it.each([
    [['week'], /\n20 +2d +7d\n$/],
    [['presets.throttled'], /\n20 +10m +3h20m\n… and so on, without end\nEach wait is random/],
    [['1h{1000000000}', '--retries', '1'], /… 1000000000 retries in all, over 41666666d16h/],
    [
      ['{"type":"linear","maxRetries":2}', '--json'],
      /^\[{"retry":1,"wait":2000,"total":2000},{"retry":2,"wait":5000,"total":7000}\]\n$/,
    ],
  ])('takes %j', async (args, output) => {
    expect(await cli(['schedule', ...args])).toMatchObject({ code: 0, stdout: expect.stringMatching(output) });
  });
});

it.each([
  [['--help'], 0, 'Usage:'],
  [['outbox', '-h'], 0, 'Usage:'],
  [['--version'], 0, '0.1.0'],
  [[], 2, 'got no command'],
  [['outbux'], 2, 'expected "outbox"'],
  [['outbox', 'stauts'], 2, 'expected "status"'],
  [['outbox', 'status', '--pth', 'x'], 2, "Unknown option '--pth'"],
  [['outbox', 'discard'], 2, 'needs keys, a filter, or --all'],
  [['schedule', '1 2 3'], 2, 'expected a unit'],
  [['schedule', 'weak'], 2, 'expected "week"'],
  [['schedule', '{type'], 2, 'not valid JSON'],
  [['outbox', 'redrive'], 1, 'There is no outbox at'],
])('answers %j with exit code %i, and creates nothing', async (args, code, text) => {
  const cwd = tempFolder();
  const result = await cli(args, { cwd });
  expect([result.code, code ? result.stderr : result.stdout, readdirSync(cwd)]).toEqual([
    code,
    expect.stringContaining(text),
    [],
  ]);
});

it('makes no outbox of an empty file', async () => {
  const path = tempOutbox();
  writeFileSync(path, '');
  expect(await cli(['outbox', 'status', '--path', path])).toMatchObject({
    code: 1,
    stderr: expect.stringContaining('There is no outbox'),
  });
});

it('lists, redrives and discards beside a running reporter', async () => {
  const route = server.route(422);
  const { reporter, path } = reporterFor(route, { name: 'runs', lease: 300, concurrency: 1 });
  const [a, b] = await reportAll(reporter, 4, (n) => ({ id: `id${n}\u001b[2J\nforged` }));
  await reporter.flush();
  const outbox = (...args) => cli(['outbox', ...args, '--path', path]);

  expect((await outbox('status')).stdout).toBe(
    'queue  pending  dead  unresolved  oldest  state  last error\nruns   0        4     4           -       ok     HTTP 422\n',
  );
  expect((await outbox('dead')).stdout).toMatch(/^([\w-]{36}  id id\d \[2J forged .* HTTP 422  queue runs\n){4}$/);
  expect(JSON.parse((await outbox('dead', '--json', '--name', 'runs')).stdout)[1]).toMatchObject({
    queue: 'runs',
    key: b.key,
    status: 422,
  });
  expect(await outbox('status', '--name', 'rans')).toMatchObject({
    code: 1,
    stderr: expect.stringContaining('expected "runs"'),
  });

  route.script(200);
  expect(await outbox('redrive', a.key)).toMatchObject({ code: 0, stdout: '1 redriven.\n' });
  await expect.poll(() => route.requests.at(-1).headers['idempotency-key']).toBe(a.key);
  expect(await outbox('discard', b.key, 'unknown')).toMatchObject({ code: 1, stdout: '1 discarded.\n' });
  expect((await outbox('discard', '--all', '--json')).stdout).toBe('{"discarded":2}\n');
  expect(JSON.parse((await outbox('status', '--json')).stdout)).toEqual([
    expect.objectContaining({ name: 'runs', pending: 0, dead: 0, oldestAge: 0, state: 'ok' }),
  ]);
});
