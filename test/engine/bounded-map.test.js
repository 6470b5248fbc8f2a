import { expect, it } from 'vitest';
import { BoundedMap } from '../../src/engine/collections/bounded-map.ts';

it('drops the oldest entry that is not in use', () => {
  const map = new BoundedMap(3, (value) => value === 'busy');
  for (const [key, value] of Object.entries({ a: 'busy', b: 'idle', c: 'idle', d: 'idle' })) map.put(key, value);
  expect([...map.keys()].sort()).toEqual(['a', 'c', 'd']);
});

it('keeps 10,000 entries that are in use, looks at a few for each new one, and shrinks again once they are free', () => {
  let [looks, isBusy] = [0, true];
  const map = new BoundedMap(1000, () => (looks++, isBusy));
  for (let key = 0; key < 10_000; key++) map.put(key, {});
  expect(map.size).toBe(10_000);
  expect(looks).toBeLessThanOrEqual(20_000);
  isBusy = false;
  for (let key = 10_000; key < 20_000; key++) map.put(key, {});
  expect(map.size).toBe(1000);
});
