import { defineConfig } from 'vitest/config';

export default defineConfig({
  build: {
    target: 'es2023',
    minify: false,
    lib: {
      entry: ['index', 'reporter/node', 'reporter/browser', 'reporter/bullmq/index', 'alerts/index', 'cli/main'].map(
        (name) => `src/${name}.ts`,
      ),
      formats: ['es'],
    },
    rolldownOptions: {
      external: /^(node:|(ky|p-retry|is-network-error|idb|bullmq|ioredis)$)/,
      // One file per module lets a user's bundler drop ky, the presets and whatever else goes unused.
      output: { preserveModules: true, preserveModulesRoot: 'src', entryFileNames: '[name].js' },
    },
  },
  test: {
    include: ['test/**/*.test.js'],
    // They have a configuration of their own.
    exclude: ['**/node_modules/**', 'test/stacks/**'],
    setupFiles: ['test/support/setup.js'],
    execArgv: ['--expose-gc'],
    testTimeout: 30_000,
    hookTimeout: 60_000,
    expect: { requireAssertions: true, poll: { timeout: 15_000, interval: 10 } },
  },
});
