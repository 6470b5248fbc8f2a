import { once } from 'node:events';
import { readFileSync, renameSync, rmSync, writeFileSync } from 'node:fs';
import { connect } from 'node:net';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import { describe, expect, it, onTestFinished } from 'vitest';
import { startPostgres } from '../../tools/local-postgres/server.ts';
import { ownServer, root, run, runTsc, scriptOf, sleep, tempFolder } from '../support/harness.js';
import { freshSchema, query, sharedUrl } from '../support/postgres.js';
import { describeWith, postgres } from '../support/programs.js';
import { startProcess } from '../support/reporting.js';

const folder = `${root}examples/service/`;
const slow = { tags: ['slow'] };
const SECRETS = { client: 'secret-of-client', token: 'secret-token', slack: 'secret-of-slack', db: 'secret-of-db' };
const TOKEN = { body: JSON.stringify({ access_token: SECRETS.token }) };

/** Stand-ins for all that the service talks to. A region answers 403 to a request without a token. */
async function createWorld(databaseUrl = sharedUrl()) {
  const schema = freshSchema();
  const sql = (statements) => query(databaseUrl, `SET search_path = ${schema}; ${statements}`);
  await sql(`CREATE SCHEMA ${schema}; ${readFileSync(`${folder}schema.sql`)}`);
  const [euServer, usServer, tokenServer, slackServer] = await Promise.all([1, 2, 3, 4].map(() => ownServer()));
  const applied = [];
  const apply =
    (region, ms = 0) =>
    async ({ method, url, headers, body }) => {
      if (!headers.authorization) return 403;
      const { status } = JSON.parse(body);
      if (status === 'wrong') return { status: 422, body: `Refused for ${headers.authorization}` };
      await sleep(ms);
      applied.push(`${region} ${method} ${url} ${status}`);
      return 204;
    };
  const [eu, us] = [euServer.at('*', [apply('EU')]), usServer.at('*', [apply('US')])];
  const tokens = tokenServer.route(TOKEN);
  const slack = slackServer.at(`/${SECRETS.slack}`, [200]);
  const policyFile = join(tempFolder(), 'policies.json');
  writeFileSync(policyFile, readFileSync(`${folder}policies.json`));
  const env = {
    DATABASE_URL: databaseUrl.replace('@', `:${SECRETS.db}@`),
    PGOPTIONS: `-c search_path=${schema}`,
    OUTBOX_SCHEMA: `${schema}_outbox`,
    CONSOLE_EU: euServer.url,
    CONSOLE_US: usServer.url,
    TOKEN_URL: tokens.url,
    CLIENT_ID: 'id',
    CLIENT_SECRET: SECRETS.client,
    SLACK_WEBHOOK: slack.url,
    POLICY_FILE: policyFile,
    PORT: '0',
  };
  const alerts = () => slack.requests.map(({ body }) => JSON.parse(body).text);

  async function start(changes) {
    const args = ['--import', `${folder}local/alarm.ts`, `${folder}main.ts`];
    const service = startProcess(process.execPath, args, 'pipe', { ...env, ...changes });
    const stderr = text(service.child.stderr);
    const entries = () => service.lines.map((line) => JSON.parse(line));
    await expect.poll(() => entries().some(({ port }) => port)).toBe(true);
    const { port } = entries().find((entry) => entry.port);
    const url = `http://127.0.0.1:${port}/`;
    const post = async (body) => (await fetch(`${url}runs`, { method: 'POST', body })).status;
    return {
      ...service,
      port,
      stderr,
      entries,
      post,
      log: () => entries().reduce((all, { msg }) => `${all}${msg}\n`, ''),
      save: (id, status) => post(JSON.stringify({ id, status, team: 'payments' })),
      health: async () => (await fetch(`${url}health`)).json(),
    };
  }

  const servers = { euServer, tokenServer, slackServer };
  return { ...servers, eu, us, tokens, slack, apply, applied, alerts, policyFile, env, sql, start };
}

const runService = (env) => run(process.execPath, [`${folder}main.ts`], { env });

describe("the service's files", () => {
  it("pass the guide's unit test", async () => {
    const unit = await run(process.execPath, [scriptOf('vitest'), 'run'], { cwd: folder });
    expect(unit).toMatchObject({ code: 0, stdout: expect.stringContaining('1 passed') });
  });

  it('compile without the DOM lib', async () => {
    const { code, stdout } = await runTsc(['-p', folder, '--listFiles']);
    expect(code, stdout).toBe(0);
    expect(stdout).not.toContain('lib.dom');
  });

  it('name each variable that is missing or wrong, and no value', async () => {
    const url = 'http://127.0.0.1/';
    const env = { CONSOLE_EU: url, CONSOLE_US: 'us', TOKEN_URL: 'http://id:secret@127.0.0.1/', SLACK_WEBHOOK: url };
    const { code, stdout } = await runService({ ...env, CLIENT_ID: 'id', CLIENT_SECRET: '' });
    expect(code).toBe(1);
    expect(JSON.parse(stdout).msg).toBe(
      'The service cannot start: DATABASE_URL is not set, CONSOLE_US is not an http or https URL without credentials, ' +
        'TOKEN_URL is not an http or https URL without credentials, CLIENT_SECRET is not set',
    );
  });
});

describeWith(postgres, "the service's runs", () => {
  it('go to the first region, and to the second when the first is down', async () => {
    const { start, applied, eu, euServer, sql } = await createWorld();
    const service = await start();
    expect(await service.save(7, 'running')).toBe(200);
    await expect.poll(() => applied).toEqual(['EU PUT /runs/7 running']);
    expect(eu.requests[0].headers).toHaveProperty('idempotency-key');
    await expect.poll(service.health).toMatchObject({ pending: 0 });
    await euServer.stop();
    await service.save(7, 'completed');
    await expect.poll(() => applied.slice(1)).toEqual(['US PUT /runs/7 completed']);
    expect(await sql('SELECT * FROM runs')).toEqual([{ id: 7, status: 'completed', team: 'payments' }]);
  });

  it('are not reported if their commit fails', async () => {
    const { start, applied, sql } = await createWorld();
    await sql('ALTER TABLE runs ADD UNIQUE (status) DEFERRABLE INITIALLY DEFERRED');
    const service = await start();
    await service.save(1, 'taken');
    expect(await service.save(2, 'taken')).toBe(503);
    await service.save(2, 'free');
    await expect.poll(() => applied.toSorted()).toEqual(['EU PUT /runs/1 taken', 'EU PUT /runs/2 free']);
  });

  it('are refused if they are malformed', async () => {
    const service = await (await createWorld()).start();
    const changes = [{ id: '7' }, { id: 2 ** 31 }, { status: '' }, { team: '\0' }, { more: 'x'.repeat(1e6) }];
    const bodies = changes.map((change) => JSON.stringify({ id: 7, status: 'new', team: 'payments', ...change }));
    for (const body of ['', '{', 'null', ...bodies]) expect(await service.post(body), body.slice(0, 60)).toBe(400);
  });

  it('alert their team and set the alarm when refused, and clear the alarm when mended', async () => {
    const { start, applied, alerts } = await createWorld();
    const service = await start();
    await service.save(7, 'wrong');
    await expect
      .poll(alerts)
      .toEqual([expect.stringMatching(/instance 7[^]*Owner: payments[^]*--skip-superseded[^]*<@U024BE7LH>/)]);
    await expect.poll(service.log).toContain('The alarm is on');
    expect(service.entries()).toContainEqual(expect.objectContaining({ level: 50, instanceId: 7 }));
    expect(service.entries()).toContainEqual(expect.objectContaining({ level: 50, method: 'PUT', status: 422 }));
    await service.save(7, 'completed');
    await expect.poll(() => applied).toEqual(['EU PUT /runs/7 completed']);
    await expect.poll(service.log).toContain('The alarm is off');
    const health = await service.health();
    expect(health.unresolved).toBe(0);
    expect(health.dead).toBe(1);
  });

  it.each([
    ['an error', [{ body: '{"error":"read-only"}' }]],
    ['a login page', [{ body: '<html>Sign in</html>', headers: { 'content-type': 'text/html' } }]],
    ['a redirect before it', [{ status: 303, headers: { location: '/login' } }, { body: '{}' }]],
  ])('are sent again after a 200 with %s', slow, async (_, answers) => {
    const { start, eu, apply, applied } = await createWorld();
    eu.script(...answers, apply('EU'));
    const service = await start();
    await service.save(7, 'running');
    await expect.poll(service.log).toContain('The queue is retrying: The accept option');
    await expect.poll(() => applied).toEqual(['EU PUT /runs/7 running']);
  });

  it('log the error in a 200, without the token', slow, async () => {
    const { start, eu } = await createWorld();
    eu.script(({ headers }) => ({ body: JSON.stringify({ error: `No quota for ${headers.authorization}` }) }));
    const service = await start();
    await service.save(7, 'running');
    await expect.poll(service.log).toContain('No quota for Bearer …');
  });

  it('that fail for one cause give one line about the queue', slow, async () => {
    const { start, eu } = await createWorld();
    eu.script(404);
    const service = await start();
    for (const id of [1, 2, 3]) {
      await service.save(id, 'running');
      await expect.poll(async () => (await service.health()).cause).toContain(`/runs/${id}`);
      await sleep(400);
    }
    await expect.poll(() => service.log().match(/The queue is retrying.*404/g)).toHaveLength(1);
  });

  it('are taken again after a crash of Postgres', slow, async () => {
    const database = await startPostgres();
    onTestFinished(() => database.stop());
    const { start, applied } = await createWorld(database.url);
    const service = await start();
    await service.save(1, 'before');
    await expect.poll(service.health).toMatchObject({ pending: 0 });
    await database.crash();
    expect(await service.save(2, 'during')).toBe(503);
    await database.start();
    expect(await service.save(3, 'after')).toBe(200);
    await expect.poll(() => applied).toContain('EU PUT /runs/3 after');
    await database.crash();
    service.child.kill('SIGTERM');
    expect(await service.closed).toEqual([0, null]);
    expect(service.lines.join()).not.toContain(SECRETS.db);
  });

  it(
    'are applied once and in order, through 16 recoveries of a slow region',
    { ...slow, timeout: 400_000 },
    async () => {
      const { start, eu, apply, applied, alerts } = await createWorld();
      const service = await start();
      const expected = [];
      let id = 0;
      /** Takes one run through its states, and gives the region that applied the last. */
      async function completeRun() {
        id++;
        for (const status of ['running', 'completed']) {
          await service.save(id, status);
          expected.push(`PUT /runs/${id} ${status}`);
        }
        await expect.poll(service.health).toMatchObject({ pending: 0 });
        return applied.at(-1).slice(0, 2);
      }
      for (let recovery = 0; recovery < 16; recovery++) {
        eu.script(503);
        await completeRun();
        expect(await completeRun()).toBe('US');
        eu.script(apply('EU', 600));
        await expect.poll(completeRun, { interval: 200 }).toBe('EU');
      }
      await sleep(1000);
      expect(applied.map((write) => write.slice(3))).toEqual(expected);
      expect(alerts()).toEqual([]);
    },
  );
});

describeWith(postgres, "the service's token", () => {
  it('is fetched once, before the first request of a burst', async () => {
    const { start, eu, tokens, applied } = await createWorld();
    tokens.script({ ...TOKEN, delay: 1000 });
    const service = await start();
    await Promise.all(Array.from({ length: 30 }, (_, index) => service.save(index + 1, 'running')));
    await expect.poll(() => applied).toHaveLength(30);
    expect(eu.requests.map(({ headers }) => headers.authorization)).toEqual(Array(30).fill(`Bearer ${SECRETS.token}`));
    expect(tokens.requests.map(({ body }) => `${body}`)).toEqual([
      `grant_type=client_credentials&client_id=id&client_secret=${SECRETS.client}`,
    ]);
  });

  it.each([
    ['after a 401', 3600, [401, 204], ['Bearer first', 'Bearer second']],
    ['unasked once it has expired', 0.2, [204], ['Bearer second']],
  ])('is replaced %s', async (_, expires_in, answers, sent) => {
    const { start, eu, tokens } = await createWorld();
    tokens.script(
      ...['first', 'second'].map((access_token) => ({ body: JSON.stringify({ access_token, expires_in }) })),
    );
    eu.script(...answers);
    const service = await start();
    await expect.poll(() => tokens.requests).toHaveLength(1);
    await sleep(1000);
    await service.save(7, 'running');
    await expect.poll(() => eu.requests.map(({ headers }) => headers.authorization)).toEqual(sent);
  });

  const refusal = { status: 400, body: `{"error":"invalid_client","error_description":"Not ${SECRETS.client}"}` };
  it.each([
    ['answers 400', refusal, /The token endpoint answered 400 \(invalid_client\)/],
    [
      'answers 200 without JSON',
      { body: `token=${SECRETS.token}` },
      /The token endpoint answered 200, and gave no token/,
    ],
    ['hangs', 'hang', /The token endpoint did not answer.*timeout/],
    ['is down', undefined, /The token endpoint did not answer.*ECONNREFUSED/],
  ])('costs no run, and is named as the cause, if its endpoint %s at the start', slow, async (_, answer, cause) => {
    const { start, eu, tokens, tokenServer, applied, alerts } = await createWorld();
    if (answer) tokens.script(answer);
    else await tokenServer.stop();
    const service = await start({ STALLED_AFTER: '2s' });
    await expect.poll(() => service.lines.join('\n')).toMatch(cause);
    for (const status of ['running', 'completed']) expect(await service.save(7, status)).toBe(200);
    await expect.poll(async () => (await service.health()).cause).toMatch(cause);
    await expect.poll(() => alerts().join()).toMatch(cause);
    expect(eu.requests).toEqual([]);

    tokens.script(TOKEN);
    if (!answer) await tokenServer.start();
    await expect
      .poll(() => applied, { timeout: 45_000 })
      .toEqual(['EU PUT /runs/7 running', 'EU PUT /runs/7 completed']);
    expect([...service.lines, ...alerts()].join('\n')).not.toContain('secret-');
  });

  it('is named as the cause if its renewal after a 401 fails', async () => {
    const { start, eu, tokens } = await createWorld();
    tokens.script(TOKEN, refusal);
    eu.script(401);
    const service = await start();
    await service.save(7, 'running');
    await expect.poll(service.log).toMatch(/The queue is retrying: .*The token endpoint answered 400/);
  });

  it('is in no log or alert, and neither is any other secret', async () => {
    const { start, slack, alerts } = await createWorld();
    slack.script({ status: 404, body: slack.url });
    const service = await start();
    await service.save(7, 'wrong');
    await expect.poll(service.log).toContain('Slack did not take the alert: HTTP 404');
    service.child.kill('SIGTERM');
    await service.closed;
    expect([...service.lines, await service.stderr, ...alerts()].join('\n')).not.toContain('secret-');
  });
});

describeWith(postgres, "the service's policy file", () => {
  it('is reloaded after each kind of save, and a bad one leaves the old policy', slow, async () => {
    const { start, eu, policyFile } = await createWorld();
    eu.script(422);
    const service = await start();
    let id = 0;
    /** The client logs a refused call with the label of its policy. */
    async function labelInUse() {
      await service.save(++id, 'running');
      const find = () => service.entries().find(({ url }) => url?.endsWith(`/runs/${id}`));
      await expect.poll(find).toBeDefined();
      return find().label;
    }
    async function edit(change, message) {
      const known = service.log().length;
      change();
      await expect.poll(() => service.log().slice(known)).toMatch(message);
    }
    const inPlace = (content) => () => writeFileSync(policyFile, content);
    const byRename = (content) => () => {
      writeFileSync(`${policyFile}.new`, content);
      renameSync(`${policyFile}.new`, policyFile);
    };

    for (const [index, save] of [inPlace, byRename, byRename, inPlace].entries()) {
      await edit(save(`{ "label": "edit-${index}" }`), /is reloaded/);
      expect(await labelInUse()).toBe(`edit-${index}`);
    }
    for (const [change, message] of [
      [byRename('{ "label": "bad", "timeuot": "1s" }'), /the old policy stays.*timeuot/],
      [inPlace('{ "label": '), /the old policy stays/],
      [inPlace(''), /the old policy stays/],
      [() => rmSync(policyFile), /the old policy stays.*ENOENT/],
    ]) {
      await edit(change, message);
      expect(await labelInUse()).toBe('edit-3');
    }
    await edit(inPlace('{ "label": "mended" }'), /is reloaded/);
    expect(await labelInUse()).toBe('mended');
  });

  it('stops the start if it is bad', async () => {
    const { env, policyFile } = await createWorld();
    writeFileSync(policyFile, '{ "timeuot": "1s" }');
    const { code, stdout } = await runService(env);
    expect(code).toBe(1);
    expect(JSON.parse(stdout).msg).toMatch(/policies.json is refused.*timeuot/);
  });
});

describeWith(postgres, "the service's shutdown", () => {
  it.each(['SIGTERM', 'SIGINT'])(
    'on a repeated %s finishes the request under way, and takes no other',
    async (signal) => {
      const { start, applied } = await createWorld();
      const service = await start();
      const body = '{"id":7,"status":"running","team":"payments"}';
      const socket = connect(service.port, '127.0.0.1');
      socket.write(`POST /runs HTTP/1.1\r\nHost: a\r\nExpect: 100-continue\r\nContent-Length: ${body.length}\r\n\r\n`);
      await once(socket, 'data');
      const reading = text(socket);
      service.child.kill(signal);
      await expect.poll(service.log).toContain('The service is stopping');
      service.child.kill(signal);
      await expect(service.save(8, 'running')).rejects.toThrow('fetch failed');
      socket.write(body);
      const answer = await reading;
      expect(answer).toContain('200 OK');
      expect(answer).toContain('connection: close');
      expect(await service.closed).toEqual([0, null]);
      expect(applied).toEqual(['EU PUT /runs/7 running']);
    },
  );

  it('sends the alerts that are still being gathered, and the next start does not repeat them', slow, async () => {
    const { start, alerts } = await createWorld();
    const service = await start();
    // The gap between messages doubles, so after three the next one is 4.4 s away.
    for (const id of [1, 2, 3]) {
      await service.save(id, 'wrong');
      await expect.poll(alerts).toHaveLength(id);
    }
    await service.save(4, 'wrong');
    await expect.poll(service.log).toContain('(instance 4)');
    service.child.kill('SIGTERM');
    await service.closed;
    expect(alerts().at(-1)).toContain('instance 4');
    expect((await (await start()).health()).owedAlerts).toBe(0);
    expect(alerts()).toHaveLength(4);
  });

  it('ends within 10 s while everything hangs, and the next start delivers what is left', slow, async () => {
    const { start, eu, us, slack, apply, applied } = await createWorld();
    const service = await start();
    slack.script('hang');
    await service.save(1, 'wrong');
    await expect.poll(() => slack.requests).toHaveLength(1);
    for (const region of [eu, us]) region.script('hang');
    await service.save(7, 'running');
    const socket = connect(service.port, '127.0.0.1').on('error', () => {});
    socket.write('POST /runs HTTP/1.1\r\nHost: a\r\nExpect: 100-continue\r\nContent-Length: 9\r\n\r\n');
    await once(socket, 'data');
    const began = performance.now();
    service.child.kill('SIGTERM');
    expect(await service.closed).toEqual([0, null]);
    expect(performance.now() - began).toBeLessThan(10_000);
    eu.script(apply('EU'));
    await start();
    await expect.poll(() => applied).toEqual(['EU PUT /runs/7 running']);
  });
});
