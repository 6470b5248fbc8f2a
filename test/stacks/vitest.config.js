import { defineConfig } from 'vitest/config';

export default defineConfig({
  test: {
    include: ['test/stacks/*.test.js'],
    globalSetup: ['test/stacks/install-packed.js'],
    testTimeout: 120_000,
    hookTimeout: 300_000,
    expect: { requireAssertions: true, poll: { timeout: 30_000, interval: 20 } },
  },
});
