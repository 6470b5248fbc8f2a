import { describe, expect, it, onTestFinished } from 'vitest';
import { shellVariable, shellWord } from '../../src/reporter/support/shell-word.ts';
import { given, rejection, run, useServer } from '../support/harness.js';
import { onEachBackend } from '../support/backends.js';
import { reportAll, reporterFor, virtualReporter } from '../support/reporting.js';

const server = await useServer();

/** What a reporter holds after one try of `send`. */
async function afterTry(send, options) {
  const { reporter, warnings } = reporterFor({}, { name: 'runs', send, ...options });
  await reporter.report({ id: 1 });
  await reporter.report({ id: 2 });
  await reporter.flush();
  const [[pending], [dead]] = await Promise.all(
    [reporter.pending(), reporter.deadLetters()].map((all) => Array.fromAsync(all)),
  );
  return { pending, dead, warnings };
}

describe('a ky method in send', () => {
  const hooks = {
    'no hooks': {},
    'hooks that clone the response': { beforeRetry: [() => {}], afterResponse: [() => {}] },
  };

  it.each([
    ['application/json', '{"error":"No such state"}'],
    ['text/plain', 'No such state'],
  ])("leaves the backend's explanation in %s as the detail", async (type, body) => {
    const { url } = server.route({ status: 422, headers: { 'content-type': type }, body });
    expect((await afterTry(() => given().client.put(url))).dead.detail).toBe(body);
  });

  it.each(Object.entries(hooks))('names a failed renewal, with %s', async (_, ownHooks) => {
    const auth = { token: () => 'old-token', renew: () => Promise.reject(new Error('Wrong secret')) };
    const { client } = given({ baseUrl: server.url, auth, ky: { hooks: ownHooks } });
    const { url } = server.route(401);
    expect((await afterTry(() => client.put(url))).pending.error).toMatch(/not renewed.*Wrong secret/);
  });
});

describe('a result of send, with no accept', () => {
  it.each([
    [{ error: undefined, response: new Response(null, { status: 503 }) }, { pending: { status: 503 } }],
    [{ data: null, error: { message: 'Offline' }, status: 0 }, { pending: { error: 'Error: Offline' } }],
    [
      { data: null, error: { statusCode: 422, message: 'No' } },
      { dead: { status: 422, detail: expect.stringContaining('No') } },
    ],
  ])('is no delivery: %j', async (result, kept) => {
    expect(await afterTry(() => result)).toMatchObject(kept);
  });

  it.each([
    [{ status: '503', body: {} }, 1],
    [{ statusCode: 500 }, 1],
    [{ data: null, errors: [{ message: 'No' }] }, 1],
    [{ id: 1, data: null, error: 'The run has failed' }, 1],
    [{ data: null, error: null, status: 201 }, 0],
    [{ status: 'completed' }, 0],
    [null, 0],
  ])('is a delivery: %j, with %i warnings', async (result, count) => {
    const warnings = Array(count).fill(expect.stringContaining('accept'));
    expect(await afterTry(() => result)).toEqual({ pending: undefined, dead: undefined, warnings });
  });
});

it("marks the cause of a try without a request as the queue's", async () => {
  const send = ({ instance }) => Promise.reject(new Error(`PUT /runs/${instance.id} failed`));
  const { reporter, clock } = virtualReporter(() => 200, {
    url: undefined,
    client: undefined,
    name: 'runs',
    send,
    backoff: '1s{99}',
  });
  await reportAll(reporter, 30);
  await clock.run(20_000);
  const pending = await Array.fromAsync(reporter.pending());
  const foreign = pending.filter(({ instance, error }) => !error.includes(`/runs/${instance.id} `));
  expect(foreign.length).toBeGreaterThan(20);
  for (const { error } of foreign) expect(error).toMatch(/^Not sent this time. The queue's last error: Error: PUT/);
  expect((await reporter.health()).cause).toMatch(/^Error: PUT/);
});

onEachBackend((open) => {
  async function stalledWith(ids) {
    const notices = [];
    const route = server.route(404);
    const stalled = { after: 500, alert: (notice) => notices.push(notice) };
    const { reporter } = await open(route, { stalled, owner: ({ team }) => team });
    await reporter.report({ id: 'reminder', team: 'sales' }, { delay: '1d' });
    for (const id of ids) await reporter.report({ id, team: 'payments' });
    await expect.poll(() => notices).toHaveLength(1);
    return { notices, route, reporter };
  }

  it('names the one instance that is stuck and its owner, also when the stall ends', async () => {
    const { notices, route, reporter } = await stalledWith([4711]);
    route.script(200);
    await reporter.flush();
    const named = { instanceId: 4711, owner: 'payments' };
    await expect
      .poll(() => notices)
      .toMatchObject([
        { state: 'stalled', ...named },
        { state: 'ok', ...named },
      ]);
  });

  it('names none if several are stuck', async () => {
    expect((await stalledWith([4711, '4711'])).notices).toMatchObject([{ instanceId: undefined, owner: undefined }]);
  });
});

it.each([404, 500, 'reset'])("has the caller's frame in the stack of the error for a %s", async (answer) => {
  const { url } = server.route(answer);
  async function loadOrder(read) {
    return await read(given().client.get(url));
  }
  expect((await rejection(loadOrder((call) => call.json()))).stack).toContain('loadOrder');
  expect((await rejection(loadOrder((call) => call))).stack).toContain('loadOrder');
});

describe('a word of a command', () => {
  it.each(['runs', '/data/outbox.db', 'postgres://db:5432/app'])('is not quoted without need: %s', (word) => {
    expect(shellWord(word)).toBe(word);
  });

  it.each(["bob's $runs", 'a b', '~', '*', '', 'a;b', '#a', 'a\\b'])('comes through sh as it is: %j', async (word) => {
    expect((await run('sh', ['-c', `printf '[%s]' ${shellWord(word)}`])).stdout).toBe(`[${word}]`);
  });

  it('is quoted for cmd.exe on Windows', () => {
    const { platform } = process;
    Object.defineProperty(process, 'platform', { value: 'win32' });
    onTestFinished(() => Object.defineProperty(process, 'platform', { value: platform }));
    expect(shellWord('C:\\data\\outbox.db')).toBe('C:\\data\\outbox.db');
    expect(shellWord("C:\\bob's data\\")).toBe(`"C:\\bob's data\\\\"`);
    expect(shellWord('%PATH%&"')).toBe('""^%"PATH"^%"&"""');
    expect(shellVariable('REDIS_URL')).toBe('"%REDIS_URL%"');
  });
});
