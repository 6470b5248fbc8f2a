import { describe, expect, it } from 'vitest';
import { parsePolicies, TimeoutError } from '../../src/index.ts';
import { ENTRIES } from '../support/entries.js';
import { collectGarbage, given, ownServer, rejection, sleep } from '../support/harness.js';

describe.each(ENTRIES)('%s', (_, create) => {
  it.each([200, 500])('fails a silent body of status %i, and closes its connection', async (status) => {
    const route = (await ownServer()).route({ status, fault: 'stall' });
    const response = await create({ idleTimeout: 100 }).fetch(route.url, { method: 'POST' });
    expect(response.clone()).toMatchObject({ url: route.url, status });
    const error = await rejection(response.text());
    expect([error instanceof TimeoutError, error.message]).toEqual([true, expect.stringContaining('idleTimeout')]);
    await expect.poll(() => route.requests[0].dropped).toBe(true);
  });

  it("fails a clone's silent body too", async () => {
    const response = await create({ idleTimeout: 100 }).fetch((await ownServer()).route('stall').url);
    const reading = rejection(response.clone().clone().text());
    expect(await Promise.race([reading, sleep(5000, 'still waiting')])).toBeInstanceOf(TimeoutError);
  });

  it('takes neither a long body nor a slow reader for silence', async () => {
    const body = 'x'.repeat(40);
    const response = await create({ idleTimeout: 400 }).fetch((await ownServer()).route({ body, fault: 'drip' }).url);
    let size = 0;
    for await (const { length } of response.body) await sleep((size += length) === length ? 600 : 0);
    expect(size).toBe(40);
  });

  it('can be turned off for a call, and leaves the signal working on the body', async () => {
    const route = (await ownServer()).route('stall');
    for (const [idleTimeout, policy] of [[50, { idleTimeout: false }], [60_000]]) {
      const stop = new AbortController();
      const reading = rejection(
        (await create({ idleTimeout }).fetch(route.url, { policy, signal: stop.signal })).text(),
      );
      await collectGarbage().then(() => sleep(100));
      stop.abort('left');
      expect(await reading).toBe('left');
    }
  });

  it('passes on a response without a body, or with a status that no Response can be given', async () => {
    const route = (await ownServer()).route({ status: 204, body: '' }, 999);
    const { fetch } = create({ idleTimeout: 100 });
    expect([(await fetch(route.url)).status, (await fetch(route.url)).status]).toEqual([204, 999]);
  });

  it.each([0, -1, 'soon'])('refuses %j', (idleTimeout) => {
    expect(() => create({ idleTimeout })).toThrow(/^idleTimeout: /);
  });
});

it('comes from a policy file, and has readBody retry a silent body', async () => {
  const route = (await ownServer()).route('stall', { body: 'whole' });
  const { client } = given();
  client.configure(parsePolicies('{ "idleTimeout": "100ms", "waitOnline": true, "readBody": true }'));
  expect(await (await client.fetch(route.url)).text()).toBe('whole');
});

it("takes the timeout's place for a silence under a ky shortcut", async () => {
  const route = (await ownServer()).route('stall');
  const error = await rejection(given({ timeout: 200, idleTimeout: 500 }).client.get(route.url).json());
  expect(error.message).toContain('500ms');
});
