import pg from 'pg';
import { expect, it, onTestFinished, vi } from 'vitest';
import { startPostgres } from '../../tools/local-postgres/server.ts';
import { ownServer, root, run, runTsc, scriptOf, sleep } from '../support/harness.js';
import { describeWith, postgres } from '../support/programs.js';
import { setStatus } from '../../examples/service/runs.ts';

const stacks = `${root}test/stacks/`;

it("passes the guide's unit test, and type-checks", async () => {
  const unit = await run(process.execPath, [scriptOf('vitest', 'vitest', stacks), 'run'], {
    cwd: `${stacks}service`,
  });
  expect(unit).toMatchObject({ code: 0, stdout: expect.stringContaining('1 passed') });
  const flags =
    '--ignoreConfig --noEmit --strict --skipLibCheck --allowImportingTsExtensions --module nodenext --types node';
  const files = ['reporter.ts', 'runs.test.ts'].map((name) => `${stacks}service/${name}`);
  expect(await runTsc([...flags.split(' '), ...files])).toMatchObject({ code: 0, stdout: '' });
});

/** Starts the guide's service on a fresh Postgres, with stand-ins for its regions, its token endpoint and Slack. */
async function startService(...tokenSteps) {
  const database = await startPostgres();
  onTestFinished(() => database.stop());
  const [eu, us, others] = [await ownServer(), await ownServer(), await ownServer()];
  const tokens = others.route(...tokenSteps, { body: '{"access_token":"fresh"}' });
  const slack = others.route({ body: 'ok' });
  const env = {
    TOKEN_URL: tokens.url,
    CLIENT_ID: 'id',
    CLIENT_SECRET: 'dummy',
    CONSOLE_EU: eu.url,
    CONSOLE_US: us.url,
    SLACK_WEBHOOK: slack.url,
    DATABASE_URL: database.url,
  };
  for (const [name, value] of Object.entries(env)) vi.stubEnv(name, value);
  vi.resetModules();
  const { reporter } = await import('../../examples/service/reporter.ts');
  const db = new pg.Client(database.url);
  await db.connect();
  onTestFinished(() => Promise.all([reporter.close(), db.end()]));
  await db.query('CREATE TABLE runs (id int, status text, team text)');
  return { eu, us, tokens, slack, reporter, db, databaseUrl: database.url };
}

describeWith(postgres, "the guide's workflow service", () => {
  it('takes a commit through a refused token and a dead region, and alerts the owner of a refused run', async () => {
    const { eu, us, tokens, slack, reporter, db } = await startService(400);
    const applied = [];
    function answer({ method, url, headers, body }) {
      if (headers.authorization !== 'Bearer fresh') return 401;
      const { status } = JSON.parse(body);
      return status === 'wrong'
        ? 422
        : (applied.push(`${headers.host === new URL(eu.url).host ? 'EU' : 'US'} ${method} ${url} ${status}`), 204);
    }
    for (const region of [eu, us]) region.at('*', [answer]);
    await db.query(`INSERT INTO runs VALUES (4711, 'new', 'payments')`);

    await setStatus(db, reporter, 4711, 'running');
    await expect.poll(() => applied).toEqual(['EU PUT /runs/4711 running']);
    expect(`${tokens.requests[1].body}`).toBe('grant_type=client_credentials&client_id=id&client_secret=dummy');
    await eu.stop();
    await expect(setStatus(db, reporter, 1, 'of no run')).rejects.toThrow();
    for (const status of ['wrong', 'completed']) await setStatus(db, reporter, 4711, status);
    await expect.poll(() => applied.slice(1)).toEqual(['US PUT /runs/4711 completed']);
    await expect
      .poll(() => slack.requests.map(({ body }) => JSON.parse(body).text))
      .toEqual([expect.stringMatching(/instance 4711[^]*Owner: payments[^]*--skip-superseded[^]*<@U024BE7LH>/)]);
    expect(await reporter.redrive({ superseded: false })).toBe(0);
    await expect.poll(reporter.stats).toMatchObject({ pending: 0, dead: 1 });
  });

  it('applies each state once and in order, through 16 recoveries of a slow region', { timeout: 400_000 }, async () => {
    const { eu, us, slack, reporter, db, databaseUrl } = await startService();
    const shared = new pg.Pool({ connectionString: databaseUrl });
    onTestFinished(() => shared.end());
    await shared.query('CREATE TABLE writes (place serial, run int, status text, region text)');
    const serve =
      (region, ms) =>
      async ({ method, headers, body }) => {
        if (headers.authorization !== 'Bearer fresh' || method !== 'PUT') return 401;
        const { id, status } = JSON.parse(body);
        await sleep(ms);
        await shared.query('INSERT INTO writes (run, status, region) VALUES ($1, $2, $3)', [id, status, region]);
        return 204;
      };
    const first = eu.at('*', []);
    us.at('*', [serve('US', 0)]);

    let runs = 0;
    /** Takes one run through its states, and gives the region that applied the last. */
    async function completeRun() {
      await db.query(`INSERT INTO runs VALUES ($1, 'new', 'payments')`, [++runs]);
      for (const status of ['running', 'completed']) await setStatus(db, reporter, runs, status);
      await expect.poll(reporter.stats).toMatchObject({ pending: 0 });
      return (await shared.query('SELECT region FROM writes ORDER BY place DESC LIMIT 1')).rows[0].region;
    }
    for (let recovery = 0; recovery < 16; recovery++) {
      first.script(503);
      await completeRun();
      expect(await completeRun()).toBe('US');
      first.script(serve('EU', 600));
      await expect.poll(completeRun, { interval: 200 }).toBe('EU');
    }

    await sleep(1000);
    const { rows } = await shared.query('SELECT array_agg(status ORDER BY place) AS states FROM writes GROUP BY run');
    expect(rows).toEqual(Array(runs).fill({ states: ['running', 'completed'] }));
    expect(slack.requests).toEqual([]);
  });
});
