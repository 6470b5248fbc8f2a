import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { chmodSync, readdirSync } from 'node:fs';
import { expect, it, onTestFinished } from 'vitest';
import { freePort, root, run, tempFolder } from '../support/harness.js';
import { query, sharedUrl } from '../support/postgres.js';
import { describeWith, postgres } from '../support/programs.js';

const MAIN = 'examples/service/local/main.ts';
const slow = { tags: ['slow'] };

/** Starts the demo in a process group of its own, as a terminal does. */
function startDemo(databaseUrl = '') {
  const temp = tempFolder();
  // Under root, Postgres runs as another user.
  chmodSync(temp, 0o755);
  const env = { ...process.env, DATABASE_URL: databaseUrl, TMPDIR: temp };
  const child = spawn(process.execPath, [MAIN], { cwd: root, env, detached: true });
  let output = '';
  for (const stream of [child.stdout, child.stderr]) stream.on('data', (chunk) => (output += chunk));
  const closed = once(child, 'close');
  onTestFinished(() => (child.kill(), closed));
  return {
    output: () => output,
    tempFiles: () => readdirSync(temp),
    pressCtrlC: () => (process.kill(-child.pid, 'SIGINT'), closed),
    /** Makes the request of the curl command that is printed after `label`. */
    async follow(label) {
      await expect.poll(() => output, { timeout: 60_000 }).toContain('Press Ctrl+C');
      const [, url, body] = new RegExp(`^${label}: +curl (?:-X POST )?(\\S+)(?: -d '(.*)')?`, 'm').exec(output);
      await fetch(url, { method: 'POST', body });
    },
  };
}

describeWith(postgres, 'the service demo', () => {
  it('does what its commands say, and stops cleanly on Ctrl+C', slow, async () => {
    const demo = startDemo();
    await demo.follow('Save a run');
    await expect.poll(demo.output).toMatch(/^eu +PUT \/runs\/7 -> 204 .*running/m);
    await demo.follow('Have it refused');
    await expect.poll(demo.output).toContain('<@U024BE7LH>');
    await demo.follow('Break the EU');
    await demo.follow('Mend it');
    await expect.poll(demo.output).toMatch(/^us +PUT \/runs\/7 -> 204 .*completed/m);
    expect(demo.tempFiles()).toHaveLength(1);
    expect(await demo.pressCtrlC()).toEqual([0, null]);
    expect(demo.output()).toMatch(/The service is stopping\n(alarm.*\n)?service +The service has stopped\n$/);
    expect(demo.tempFiles()).toEqual([]);
  });

  it('leaves nothing behind after Ctrl+C while Postgres starts', slow, async () => {
    const demo = startDemo();
    await expect.poll(demo.tempFiles).toHaveLength(1);
    expect(await demo.pressCtrlC()).toEqual([0, null]);
    expect(demo.tempFiles()).toEqual([]);
  });

  it('keeps its runs in a schema of its own at DATABASE_URL', slow, async () => {
    const demo = startDemo(sharedUrl());
    await demo.follow('Save a run');
    expect(await query(sharedUrl(), 'SELECT status FROM service_demo.runs')).toEqual([{ status: 'running' }]);
    expect(demo.tempFiles()).toEqual([]);
  });
});

it('says what to do without Postgres', async () => {
  const { code, stderr } = await run(process.execPath, [MAIN], { env: { INITDB_PATH: '' } });
  expect(code).toBe(1);
  expect(stderr).toBe('Postgres is missing. Install it (apt-get install postgresql), or set DATABASE_URL.\n');
});

it('says why DATABASE_URL cannot be used', async () => {
  const address = `127.0.0.1:${await freePort()}`;
  const { code, stderr } = await run(process.execPath, [MAIN], { env: { DATABASE_URL: `postgres://a:b@${address}` } });
  expect(code).toBe(1);
  expect(stderr).toBe(`The database cannot be used: connect ECONNREFUSED ${address}\n`);
});
