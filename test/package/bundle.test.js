import { expect, it } from 'vitest';
import { measureImport } from '../../bench/bundle-size.ts';

it('keeps createResilientFetch within its size, with no ky, presets or decorator inside', async () => {
  const { bytes, modules } = await measureImport('createResilientFetch', 'resilient-client');
  expect(modules.filter((id) => /\/ky\/|presets|retryable|reporter/.test(id))).toEqual([]);
  expect(modules.some((id) => id.includes('/p-retry/'))).toBe(true);
  expect(bytes).toBeLessThanOrEqual(22_700);
});

it('keeps createReporter within its size, with no client inside', async () => {
  const { bytes, modules } = await measureImport('createReporter', 'resilient-client/reporter');
  expect(modules.filter((id) => /\/ky\/|p-retry|transport|sqlite/.test(id))).toEqual([]);
  expect(bytes).toBeLessThanOrEqual(29_000);
});
