/** @module-tag slow */
import { expect, it } from 'vitest';
import { run, scriptOf } from '../../support/harness.js';
import { describeWith } from '../../support/programs.js';

const SUITES = ['test/reporter/postgres', 'test/reporter/stores', 'test/reporter/operator', 'test/cli/outbox'];

for (const version of [13, 18]) {
  const setting = `POSTGRES_${version}_BIN`;
  const path = process.env[setting];
  const hint = `Postgres ${version} is missing. Set ${setting} to the folder of its programs.`;

  describeWith({ path, hint }, `Postgres ${version}`, () => {
    it('passes the tests of the store', { timeout: 900_000 }, async () => {
      expect((await run(`${path}/initdb`, ['--version'])).stdout).toContain(`) ${version}.`);
      const others = '^(?!IndexedDB|SQLite|BullMQ|Redis|memory|while the release of format 1)';
      const args = ['run', ...SUITES, '--exclude', '**/versions.test.js', '--testNamePattern', others];
      const env = { ...process.env, INITDB_PATH: `${path}/initdb` };
      const { code, stdout, stderr } = await run(process.execPath, [scriptOf('vitest'), ...args], {
        env,
        timeout: 850_000,
      });
      expect(code, stdout + stderr).toBe(0);
    });
  });
}
