import { beforeAll, describe, expect, it } from 'vitest';
import { retryable } from '../../src/index.ts';
import { rejection, root, runTsc } from '../support/harness.js';

it('refuses a class in which it would retry nothing', () => {
  class Plain {
    load = () => Promise.resolve();
  }
  expect(() => retryable()(Plain)).toThrow('@retryable Plain: the class has no async method');
});

describe.each([
  ['standard', []],
  ['experimental', ['--experimentalDecorators']],
])('compiled by tsc with %s decorators', (mode, flags) => {
  let fixture;
  beforeAll(async () => {
    const out = `${root}.build/decorators-${mode}`;
    const options = `--ignoreConfig --strict --skipLibCheck --target es2022 --module nodenext --rootDir test`.split(
      ' ',
    );
    const { stdout, code } = await runTsc([
      ...options,
      ...flags,
      '--outDir',
      out,
      'test/functions/fixtures/decorated.ts',
    ]);
    if (code) throw new Error(stdout);
    fixture = await import(`${out}/functions/fixtures/decorated.js`);
  });

  it.each(['save', 'saveThroughThis'])('retries %s, and recovers with the error and the arguments', async (method) => {
    const accounts = new fixture.Accounts();
    expect([await accounts[method](7), accounts.calls.length, accounts.save.name]).toEqual([
      'later 7 after save 7',
      3,
      'save',
    ]);
  });

  it('recovers at once from an error that is not retryable', async () => {
    const accounts = new fixture.Accounts();
    expect([await accounts.save(7, new RangeError('range')), accounts.calls.length]).toEqual([
      'later 7 after range',
      1,
    ]);
  });

  it('picks the recovery by class', async () => {
    const accounts = new fixture.Accounts();
    expect([await accounts.choose(1, new fixture.Conflict('c')), await accounts.choose(1, new Error())]).toEqual([
      'later 1 after c',
      'other',
    ]);
  });

  it('works in a subclass, with its overrides', async () => {
    const savings = new fixture.Savings();
    expect(await savings.save(1)).toBe('in the subclass');
    await rejection(savings.live());
    expect(savings.calls).toEqual([...Array(3).fill('save 1'), ...Array(4).fill('savings')]);
  });

  it('takes a retrier, on a static method too', async () => {
    await rejection(fixture.Accounts.audit(new fixture.Accounts()));
    expect(fixture.shared.stats().shared).toMatchObject({ calls: 1, attempts: 2 });
  });

  it('reads a policy at call time', async () => {
    const accounts = new fixture.Accounts();
    await rejection(accounts.live());
    accounts.limit = 5;
    await rejection(accounts.live());
    expect(accounts.calls).toHaveLength(7);
  });

  it('is stateful with a key', async () => {
    const accounts = new fixture.Accounts();
    await rejection(accounts.consume(1));
    await rejection(accounts.consume(1));
    expect([await accounts.consume(1), accounts.calls.length]).toEqual(['later 1 after consume 1', 2]);
  });

  it('on a class, wraps each async method once, and leaves the recovery and plain methods alone', async () => {
    const service = new fixture.Service();
    await rejection(service.load());
    await rejection(service.own());
    expect([service.calls, service.plain()]).toEqual([['load', 'load', 'load', 'fallback', 'own', 'own'], 7]);
  });

  it('names a recovery method that does not exist', async () => {
    expect((await rejection(new fixture.Accounts().misnamed())).message).toMatch(/^recover: got "missing"/);
  });
});
