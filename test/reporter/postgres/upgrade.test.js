/** @module-tag slow */
import { expect, it, onTestFinished } from 'vitest';
import { Backend } from '../../../tools/fault-server/backend.ts';
import { root, run, useServer } from '../../support/harness.js';
import { begin, freshSchema, freshStore, query, sharedUrl } from '../../support/postgres.js';
import { describeWith, postgres } from '../../support/programs.js';
import { describeWithRelease } from '../../support/releases.js';
import { reporterFor } from '../../support/reporting.js';

const server = await useServer();
/** The releases with versions 1, 2 and 3 of the stored functions. */
const RELEASES = ['fe12786', 'f9f7e98', '39d149d'];

/** A schema that the earlier release has made, with a reporter of that release whose first reports are pending. */
async function startOld(commit) {
  const load = (entry) => import(`${root}.build/${commit}/src/reporter/${entry}.ts`);
  const [{ createReporter }, { postgresStore }] = await Promise.all([load('node'), load('postgres')]);
  const [schema, backend, route] = [freshSchema(), new Backend(), server.route(503)];
  const options = { url: route.url, name: 'runs', backoff: '50ms{999}' };
  function reopenOld() {
    const reporter = createReporter({
      ...options,
      logger: false,
      store: postgresStore({ connection: sharedUrl(), schema }),
    });
    onTestFinished(() => reporter.close({ timeout: 0 }));
    return reporter;
  }
  const client = await begin(sharedUrl(), 'SELECT');
  let steps = 0;
  async function reportThrough(...reporters) {
    for (const reporter of Array(5).fill(reporters).flat()) {
      await client.query('BEGIN');
      await reporter.report({ id: 'run', step: steps++ }, { transaction: client });
      await client.query('COMMIT');
      await reporter.report({ id: 'run', step: steps++ });
    }
  }
  async function expectAllInOrder(reporter) {
    route.script(backend.accept);
    await expect.poll(() => reporter.flush()).toMatchObject({ pending: 0, dead: 0 });
    expect(backend.instances().flatMap(({ step }) => step ?? [])).toEqual(
      Array.from({ length: steps }, (_, step) => step),
    );
  }
  const old = reopenOld();
  await reportThrough(old);
  const openNew = (connection = sharedUrl(), more) =>
    reporterFor(route, { ...options, ...more, store: freshStore({ connection, schema }) });
  const isUpgraded = async () =>
    (await query(sharedUrl(), `SELECT to_regproc('${schema}.functions_4') AS found`))[0].found !== null;
  return { route, schema, backend, old, reopenOld, openNew, reportThrough, expectAllInOrder, isUpgraded };
}

describeWith(postgres, 'a rolling upgrade', () =>
  RELEASES.forEach((commit) =>
    describeWithRelease(commit, `from the stored functions of ${commit}`, () => {
      it('replaces them while the earlier release goes on, also in an open transaction', async () => {
        const { backend, old, reopenOld, openNew, reportThrough, expectAllInOrder, isUpgraded } =
          await startOld(commit);
        const transaction = await begin();
        await old.report({ id: 'across' }, { transaction });
        const { reporter, warnings } = openNew();
        await reporter.stats();
        await transaction.query('COMMIT');
        const restarted = reopenOld();
        await reportThrough(old, reporter, restarted);
        expect([await isUpgraded(), warnings]).toEqual([true, []]);
        await reporter.close({ timeout: 0 });
        await expectAllInOrder(restarted);
        expect(backend.instances()).toContainEqual({ id: 'across' });
      });

      it('works on them with one warning for a role that may not, until an owner runs what the command prints', async () => {
        const { schema, old, openNew, reportThrough, expectAllInOrder, isUpgraded } = await startOld(commit);
        const { stdout } = await run(process.execPath, ['dist/cli/main.js', 'outbox', 'schema', '--schema', schema]);
        const grants = stdout
          .match(/GRANT .*/g)
          .join('')
          .replaceAll('TO app', `TO ${schema}`);
        await query(sharedUrl(), `CREATE ROLE ${schema} LOGIN; ${grants}`);
        const connection = sharedUrl().replace('postgres@', `${schema}@`);
        const { reporter, reopen, warnings } = openNew(connection);
        await reportThrough(reporter, old, reopen());
        await old.close({ timeout: 0 });
        await expectAllInOrder(reporter);
        expect([await isUpgraded(), warnings]).toEqual([false, [expect.stringContaining('outbox schema')]]);
        const { key } = await reporter.report({ id: 'skipped' }, { delay: '1h' });
        const hasMarks = commit === RELEASES[2];
        if (hasMarks) expect(await reporter.cancel(['unknown'])).toBe(0);
        else await expect(reporter.cancel([key])).rejects.toThrow('outbox schema');
        await reporter.skip([key]);
        expect((await reporter.health()).unresolved).toBe(1);
        if (hasMarks) expect(await reporter.discard({ superseded: true })).toBe(0);
        else await expect(reporter.redrive({ superseded: false })).rejects.toThrow('outbox schema');
        expect(await reporter.redrive()).toBe(1);

        await query(sharedUrl(), stdout);
        const next = openNew(connection);
        await reportThrough(reporter, next.reporter);
        await expectAllInOrder(next.reporter);
        expect([await isUpgraded(), next.warnings]).toEqual([true, []]);
      });

      it('marks what the earlier release has left dead, and what it supersedes beside the new one', async () => {
        const { route, old, openNew, expectAllInOrder } = await startOld(commit);
        await expectAllInOrder(old);
        route.script(({ body }) => JSON.parse(body).status);
        for (const id of [1, 1, 2]) await old.report({ id, status: 400 });
        await expect.poll(old.stats).toMatchObject({ dead: 3 });
        const { reporter } = openNew(undefined, { worker: false });
        const marks = async () => (await Array.fromAsync(reporter.deadLetters())).map(({ superseded }) => superseded);
        expect(await marks()).toEqual([true, false, false]);
        await old.report({ id: 2, status: 200 });
        await old.flush();
        expect([await marks(), await old.redrive()]).toEqual([[true, false, true], 3]);
        await expect.poll(old.stats).toMatchObject({ dead: 3 });
        expect(await marks()).toEqual([true, false, true]);
      });
    }),
  ),
);

describeWith(postgres, 'an upgrade', () =>
  describeWithRelease(RELEASES[2], 'from stored functions that mark superseded dead letters', () => {
    it('keeps the marks, also where an older report was redriven and died again', async () => {
      const { route, old, openNew, expectAllInOrder, isUpgraded } = await startOld(RELEASES[2]);
      await expectAllInOrder(old);
      route.script(400);
      const { key } = await old.report({ id: 1 });
      await old.report({ id: 1 });
      await expect.poll(old.stats).toMatchObject({ dead: 2 });
      await old.redrive([key]);
      await expect.poll(old.stats).toMatchObject({ dead: 2 });
      const { reporter } = openNew(undefined, { worker: false });
      expect(await Array.fromAsync(reporter.deadLetters(), ({ superseded }) => superseded)).toEqual([false, true]);
      expect(await isUpgraded()).toBe(true);
    });
  }),
);
