import { expect, it, vi } from 'vitest';
import { seeded } from '../../../tools/simulation/seeded.ts';
import { ConfigError } from '../../../src/index.ts';
import { memoryStore } from '../../../src/reporter/node.ts';
import { onEachStore } from '../../support/backends.js';
import { useServer } from '../../support/harness.js';
import { begin, freshStore } from '../../support/postgres.js';
import { describeWith, postgres } from '../../support/programs.js';
import { reportAll, reporterFor } from '../../support/reporting.js';

const server = await useServer();
const obeying = () => server.route(({ body }) => JSON.parse(body).status);

onEachStore((open) => {
  it('counts as many unresolved dead letters as it lists, after any steps', async () => {
    const { reporter } = await open(obeying());
    const random = seeded(47);
    const pick = (choices) => choices[Math.floor(random() * choices.length)];
    const report = () => reporter.report({ id: pick([1, 2, '2', 'é', 'dead 1']), status: pick([200, 422, 422]) });
    const steps = [report, report, report, () => reporter.redrive({ id: 2 }), () => reporter.discard({ id: 1 })];
    const counts = new Set();
    for (let step = 0; step < 40; step++) {
      await pick(steps)();
      await expect.poll(() => reporter.flush()).toMatchObject({ pending: 0 });
      const { length } = await Array.fromAsync(reporter.deadLetters({ superseded: false }));
      expect((await reporter.health()).unresolved).toBe(length);
      counts.add(length);
    }
    expect(counts.size).toBeGreaterThan(2);
  });

  it('discards by a filter, and counts no dead letter of another queue', async () => {
    const { reporter, reopen } = await open(obeying());
    const other = reopen({ name: 'other' });
    for (const one of [reporter, other]) await reportAll(one, 2, (id) => ({ id, status: 422 })).then(() => one.flush());
    await reporter.report({ id: 0, status: 200 });
    await reporter.flush();
    expect(await reporter.health()).toMatchObject({ dead: 2, unresolved: 1 });
    expect(await reporter.discard({ superseded: true })).toBe(1);
    expect(await Array.fromAsync(reporter.deadLetters())).toMatchObject([{ instance: { id: 1 } }]);
  });
});

it.each([[{}], [{ id: undefined }], [{ id: undefined, status: 422 }], [undefined], [null], ['key']])(
  'discards nothing for %j',
  async (which) => {
    const { reporter } = reporterFor(server.route(422));
    await reporter.report({ id: 1 });
    await reporter.flush();
    await expect(reporter.discard(which)).rejects.toThrow(ConfigError);
    expect((await reporter.stats()).dead).toBe(1);
  },
);

it('tells a subscriber when only unresolved has changed', async () => {
  const { reporter } = reporterFor(obeying(), { store: memoryStore() });
  await reporter.report({ id: 1, status: 422 });
  await reporter.flush();
  const told = [];
  reporter.subscribe((health) => told.push(health));
  await expect.poll(() => told).toMatchObject([{ dead: 1, unresolved: 1 }]);
  await reporter.report({ id: 1, status: 200 });
  await expect.poll(() => told.at(-1)).toMatchObject({ pending: 0, dead: 1, unresolved: 0 });
});

it('does not ask the store while there is no dead letter', async () => {
  const unresolved = vi.fn();
  const open = async (name) => Object.assign(await memoryStore().open(name), { unresolved });
  expect((await reporterFor(obeying(), { store: { open } }).reporter.health()).unresolved).toBe(0);
  expect(unresolved).not.toHaveBeenCalled();
});

describeWith(postgres, 'Postgres', () => {
  it('takes a committed report for a later one before a sender has seen it', { tags: ['slow'] }, async () => {
    const { reporter } = reporterFor(obeying(), { store: freshStore(), worker: false });
    await reportAll(reporter, 2, (id) => ({ id, status: 422 }));
    await reporter.flush();
    const transaction = await begin();
    for (const step of [1, 2]) await reporter.report({ id: 1, step }, { transaction });
    await transaction.query('COMMIT');
    expect(await reporter.health()).toMatchObject({ dead: 2, unresolved: 1 });
  });
});
