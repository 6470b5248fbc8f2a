import { expect, it } from 'vitest';
import { measureImport } from '../../bench/bundle-size.ts';

const LIMIT_IN_BYTES = 21_000;

it('keeps createResilientFetch within its size, with no ky, presets or decorator inside', async () => {
  const { bytes, modules } = await measureImport('createResilientFetch', 'resilient-client');
  expect(modules.filter((id) => /\/ky\/|presets|retryable|reporter/.test(id))).toEqual([]);
  expect(modules.some((id) => id.includes('/p-retry/'))).toBe(true);
  expect(bytes).toBeLessThanOrEqual(LIMIT_IN_BYTES);
});
