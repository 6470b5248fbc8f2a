import { expect, it } from 'vitest';

const LIMITS = { reportBytes: 100, count: 1000, bytes: 100_000 };
const EVERYTHING = { after: 0, last: Number.MAX_SAFE_INTEGER };
const death = { attempts: 1, reason: 'not-retryable', status: 422, url: 'u', diedAt: 5 };
const [DELIVERED, DEAD] = [{ kind: 'delivered' }, { kind: 'dead', death }];

/** "a1" is a report of the id "a". */
const report = (key) => ({ key, id: `"${key[0]}"`, body: `{"é":"${key}"}`, bytes: 10, reportedAt: 10 });

/** One holder's view of a queue, by key. */
function holderOf(outbox, holder, seqs) {
  const turn = (options) => ({
    holder,
    now: 10,
    until: (options?.now ?? 10) + 100,
    settle: [],
    renew: [],
    limit: 10,
    ...options,
  });
  const keysOf = ({ claimed }) => claimed.map(({ key, seq }) => (seqs.set(key, seq), key));
  return {
    claim: async (options) => keysOf(await outbox.exchange(turn(options))),
    settle: async (key, verdict) =>
      (await outbox.exchange(turn({ limit: 0, settle: [{ seq: seqs.get(key), verdict }] }))).lost.length === 0,
    renew: (key, now) => outbox.exchange(turn({ now, limit: 0, renew: [seqs.get(key)] })),
    alerts: async (options) => keysOf(await outbox.exchangeAlerts(turn(options))),
  };
}

/** What every store has to do. `createStore` gives an empty one. */
export function storeContract(createStore) {
  async function holding(...keys) {
    const store = await createStore();
    const [outbox, second] = [await store.open('q'), await store.open('q')];
    const seqs = new Map();
    const add = (...more) => outbox.add(more.map(report), LIMITS, 10);
    await add(...keys);
    return { store, outbox, seqs, add, me: holderOf(outbox, 'me', seqs), other: holderOf(second, 'other', seqs) };
  }

  async function withDead(...keys) {
    const made = await holding(...keys);
    for (const key of keys) {
      await made.me.claim({ limit: 1 });
      await made.me.settle(key, DEAD);
    }
    return made;
  }

  it('gives back what was stored, after reopening', async () => {
    const { store, outbox } = await holding('a1');
    outbox.close();
    const { claimed } = await (
      await store.open('q')
    ).exchange({ holder: 'h', now: 10, until: 20, settle: [], renew: [], limit: 5 });
    expect(claimed).toMatchObject([{ key: 'a1', id: '"a"', body: '{"é":"a1"}', reportedAt: 10, attempts: 0, due: 10 }]);
  });

  it('hands out the reports of an id one at a time, in order', async () => {
    const { me, add } = await holding('a1', 'a2', 'b1', 'a3');
    expect([await me.claim(), await me.claim()]).toEqual([['a1', 'b1'], []]);
    await me.settle('a1', DELIVERED);
    await me.settle('b1', DELIVERED);
    await add('b2', 'a4');
    expect(await me.claim()).toEqual(['a2', 'b2']);
    await me.settle('a2', DEAD);
    expect(await me.claim()).toEqual(['a3']);
  });

  it('claims followers with the first, within the limit', async () => {
    const { me, other } = await holding('a1', 'b1', 'a2', 'b2', 'c1');
    expect([await me.claim({ followers: true, limit: 3 }), await other.claim({ followers: true })]).toEqual([
      ['a1', 'a2', 'b1'],
      ['c1'],
    ]);
    await me.settle('a1', DELIVERED);
    expect(await other.claim()).toEqual([]);
  });

  it('gives each report to one of two holders', async () => {
    const { me, other } = await holding('a1', 'b1', 'c1');
    expect((await Promise.all([me.claim({ limit: 2 }), other.claim({ limit: 2 })])).flat().sort()).toEqual([
      'a1',
      'b1',
      'c1',
    ]);
  });

  it('keeps a lease while it is renewed, and then lets it be taken over', async () => {
    const { me, other } = await holding('a1');
    await me.claim();
    await me.renew('a1', 100);
    await other.renew('a1', 900);
    expect([await other.claim({ now: 199, sweep: EVERYTHING }), await other.claim({ now: 200 })]).toEqual([[], ['a1']]);
    const stale = [{ kind: 'pending', attempts: 9, due: 0, hold: 0 }, DEAD, DELIVERED];
    expect([await me.settle('a1', stale[0]), await me.settle('a1', stale[1]), await me.settle('a1', stale[2])]).toEqual(
      [false, false, true],
    );
    expect(await other.settle('a1', DELIVERED)).toBe(false);
  });

  it('keeps to the schedule, which a sweep passes but a hold does not', async () => {
    const { me, outbox, seqs } = await holding('a1', 'b1', 'c1', 'c2');
    await me.claim();
    for (const [key, hold] of [
      ['a1', 0],
      ['b1', 400],
      ['c1', 0],
    ])
      await me.settle(key, { kind: 'pending', attempts: 1, due: 500, hold });
    expect([await me.claim({ now: 499 }), (await outbox.summary()).readyAt]).toEqual([[], 500]);
    expect(await me.claim({ sweep: { ...EVERYTHING, after: seqs.get('a1') } })).toEqual(['c1']);
    expect(await me.claim({ sweep: EVERYTHING })).toEqual(['a1']);
  });

  it('redrives to the end of the queue in the old order, and discards', async () => {
    const { me, outbox, add } = await withDead('a1', 'a2', 'b1');
    expect(await outbox.dead(EVERYTHING, 2)).toMatchObject([{ key: 'a1', body: '{"é":"a1"}', death }, { key: 'a2' }]);
    await add('c1');
    expect([await outbox.redrive(['a2', 'a1', 'c1', 'none'], 10), await outbox.discard(['b1', 'c1'])]).toEqual([2, 1]);
    expect(await me.claim({ followers: true })).toEqual(['c1', 'a1', 'a2']);
    expect(await outbox.summary()).toMatchObject({ pending: 3, dead: 0, oldest: 10 });
  });

  it('owes an alert for each dead letter until it has gone out', async () => {
    const { me, other, seqs } = await withDead('a1', 'b1', 'c1');
    expect([await me.alerts(), await other.alerts({ hasten: true })]).toEqual([['a1', 'b1', 'c1'], []]);
    await me.alerts({
      now: 50,
      settle: [{ seq: seqs.get('a1') }, { seq: seqs.get('b1'), retryAt: 9000 }],
      renew: [seqs.get('c1')],
    });
    expect([await other.alerts({ now: 149 }), await other.alerts({ now: 150 })]).toEqual([[], ['c1']]);
    expect(await me.alerts({ now: 151, hasten: true })).toEqual(['b1']);
  });

  it('applies limits to the whole store, evicts nothing, and counts freed room', async () => {
    const { store, outbox, me } = await withDead('a1');
    const neighbour = await store.open('other');
    const refused = async (keys, limits) =>
      (await neighbour.add(keys.map(report), { ...LIMITS, ...limits }, 10)).map((error) => error?.message);
    expect(await refused(['b1', 'c1'], { count: 2 })).toEqual([undefined, expect.stringContaining('limits.count (2)')]);
    expect(await refused(['c1'], { bytes: 29 })).toEqual([expect.stringContaining('limits.bytes (29)')]);
    await outbox.redrive(['a1'], 10);
    expect(await me.claim()).toEqual(['a1']);
    await me.settle('a1', DELIVERED);
    expect(await refused(['c1'], { bytes: 20 })).toEqual([undefined]);
    expect(await outbox.neighbours()).toMatchObject([
      { name: 'other', pending: 2, readyAt: 10 },
      { name: 'q', pending: 0, dead: 0 },
    ]);
  });
}
