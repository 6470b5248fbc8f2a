import { expect, it } from 'vitest';
import { measureImport } from '../../bench/bundle-size.ts';

it("keeps mini's createFetch within its size, with no feature inside", async () => {
  const { bytes, modules } = await measureImport('createFetch', 'resilient-client/mini');
  expect(
    modules.filter((id) => /node_modules|features\/|guards\/(?!permits)|failure-log|read-backoff/.test(id)),
  ).toEqual([]);
  expect(bytes).toBeLessThanOrEqual(11_500);
});

it('keeps mini with a breaker and a budget within its size', async () => {
  expect((await measureImport('createFetch, breaker, budget', 'resilient-client/mini')).bytes).toBeLessThanOrEqual(
    14_500,
  );
});

it("keeps mini's retry within its size, with no HTTP and no log inside", async () => {
  const { bytes, modules } = await measureImport('retry', 'resilient-client/mini');
  expect(modules.filter((id) => /node_modules|http\/|failure-log/.test(id))).toEqual([]);
  expect(bytes).toBeLessThanOrEqual(6700);
});

it('keeps createResilientFetch within its size, with no ky, p-retry, presets or decorator inside', async () => {
  const { bytes, modules } = await measureImport('createResilientFetch', 'resilient-client');
  expect(modules.filter((id) => /\/ky\/|p-retry|presets|retryable|reporter/.test(id))).toEqual([]);
  expect(bytes).toBeLessThanOrEqual(36_000);
});

it('keeps createResilientClient within its size', async () => {
  expect((await measureImport('createResilientClient', 'resilient-client')).bytes).toBeLessThanOrEqual(53_000);
});

it('keeps createReporter within its size, with no client inside', async () => {
  const { bytes, modules } = await measureImport('createReporter', 'resilient-client/reporter');
  expect(modules.filter((id) => /\/ky\/|p-retry|full-transport|request-task|sqlite/.test(id))).toEqual([]);
  expect(bytes).toBeLessThanOrEqual(37_500);
});
