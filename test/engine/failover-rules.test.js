import { expect, it } from 'vitest';
import { BaseHealth, READ, SINGLE_WRITE } from '../../src/http/features/failover/base-health.ts';
import { pickBase } from '../../src/http/features/failover/pick-base.ts';

const NOW = 100_000;

/** A base that last worked at `workedAt`, and has been down with a `fault` since `downAt`. */
function base(name, { workedAt, fault, downAt = NOW - 1000, readyAt } = {}) {
  const health = new BaseHealth();
  if (workedAt) health.noteSuccess(workedAt, workedAt);
  for (let count = 0; fault && count < 3; count++) health.noteFailure(fault, downAt, downAt);
  return { name, health, readyAt };
}

it.each([
  ['the first base', [{}, {}], {}, ['a', 0]],
  ['the first that works', [{ fault: 'other' }, {}, {}], {}, ['b', 0]],
  ['one that answers, if all fail', [{ fault: 'timeout' }, { fault: 'other' }], {}, ['b', 0]],
  ['the next after a failure', [{}, {}, {}], { failed: 1 }, ['c', 0]],
  ['the next after its wait', [{ readyAt: NOW + 300 }, {}], { failed: 1 }, ['a', 300]],
  [
    'a shaky base over a dead one',
    [
      { workedAt: NOW - 2000, fault: 'other' },
      { fault: 'other', downAt: 5 },
    ],
    { failed: 0 },
    ['a', 0],
  ],
  ['the planned base while it works', [{}, {}], { planned: 1 }, ['b', 0]],
  ['another once the planned one fails', [{}, { fault: 'timeout' }], { planned: 1 }, ['a', 0]],
  ['the planned one if no other is ready', [{ readyAt: NOW + 1 }, { fault: 'timeout' }], { planned: 1 }, ['b', 0]],
])('picks %s', (_, states, { failed, planned }, expected) => {
  const bases = states.map((state, index) => base('abc'[index], state));
  const picked = pickBase({ now: NOW, bases, isUsable: () => true, failed: bases[failed], planned: bases[planned] });
  expect([picked.base.name, picked.wait]).toEqual(expected);
});

it('does not take the headers of an older request for the end of a body fault', () => {
  const { health } = base('a', { fault: 'body', downAt: 500 });
  health.noteSuccess(400, 600);
  expect(health.isFailing(600)).toBe(true);
  health.noteSuccess(550, 700);
  expect(health.isFailing(700)).toBe(false);
});

it('counts a trial as failed if its headers come and its body dies', () => {
  const { health } = base('a', { fault: 'body', downAt: 0 });
  health.noteAnswerToHead();
  expect(health.claimCheck(SINGLE_WRITE, 6000)).toBe('trial');
  health.noteSuccess(6000, 6010);
  health.noteEndOfTrial(6010, true);
  health.noteFailure('body', 6020, 6020);
  const checks = Array.from({ length: 21 }, () => health.claimCheck(SINGLE_WRITE, 60_000));
  expect(checks).toEqual([...Array(20), 'head']);
});

it('needs a new answer to a HEAD once a copied read has failed', () => {
  const { health } = base('a', { fault: 'other', downAt: 0 });
  health.noteAnswerToHead();
  expect(health.claimCheck(READ, 6000)).toBe('copy');
  expect(health.claimCheck(SINGLE_WRITE, 70_000)).toBe('head');
});
