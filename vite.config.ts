import { availableParallelism } from 'node:os';
import { build, type BuildEnvironmentOptions, type Plugin, type Rolldown } from 'vite';
import { defineConfig } from 'vitest/config';

/** Puts the code of SQLite's thread into the library as text, so that it survives whatever bundler an app uses. */
const inlineThread: Plugin = {
  name: 'inline-thread',
  // Vitest would cache the text, and go on testing it after the thread's code has changed.
  configureVitest: ({ defineCacheKeyGenerator }) =>
    defineCacheKeyGenerator(({ id }) => (id.endsWith('/thread-source.ts') ? false : undefined)),
  async load(id) {
    if (!id.endsWith('/sqlite/thread-source.ts')) return null;
    const entry = id.replace('thread-source', 'thread');
    const [{ output }] = (await build({
      configFile: false,
      logLevel: 'warn',
      build: { write: false, target: 'es2023', minify: false, lib: { entry, formats: ['iife'], name: 'thread' } },
    })) as [Rolldown.RolldownOutput];
    return `export const THREAD_SOURCE = ${JSON.stringify(output[0].code)};`;
  },
};

const ENTRIES = [
  'index',
  'mini/index',
  'reporter/node',
  'reporter/bullmq/index',
  'reporter/postgres',
  'receiver/index',
  'alerts/index',
  'otel/index',
];

function library(entries: string[], outDir: string, output: Rolldown.OutputOptions): BuildEnvironmentOptions {
  return {
    outDir,
    target: 'es2023',
    minify: false,
    sourcemap: true,
    lib: { entry: Object.fromEntries(entries.map((name) => [name, `src/${name}.ts`])), formats: ['es'] },
    rolldownOptions: {
      external: /^(node:|(ky|p-retry|is-network-error|bullmq|ioredis|pg|@opentelemetry\/api)$)/,
      // An inlined constant leaves an empty import behind, of which esbuild warns the user.
      optimization: { inlineConst: false },
      output: { ...output, entryFileNames: '[name].js', sourcemapExcludeSources: true },
    },
  };
}

/** One file per module lets a user's bundler drop ky, the presets and whatever else goes unused. */
const FOR_BUNDLERS = library([...ENTRIES, 'reporter/browser', 'cli/main'], 'dist', {
  preserveModules: true,
  preserveModulesRoot: 'src',
});

/** Node pays for each file that it loads, so it gets a few chunks. They are shared, and each module is in only one. */
const FOR_NODE = library(ENTRIES, 'dist/node', { chunkFileNames: 'chunks/[name].js' });

export default defineConfig(({ mode }) => ({
  plugins: [inlineThread],
  build: mode === 'node' ? FOR_NODE : FOR_BUNDLERS,
  test: {
    include: ['test/**/*.test.js'],
    // They have a configuration of their own.
    exclude: ['**/node_modules/**', 'test/stacks/**'],
    globalSetup: ['test/support/shared-postgres.js'],
    setupFiles: ['test/support/setup.js'],
    execArgv: ['--expose-gc'],
    // Many tests wait for a server or a browser, so even two cores can run three files.
    maxWorkers: Math.max(availableParallelism() - 1, 3),
    // `npm test` leaves these to `npm run test:slow`.
    tags: [{ name: 'slow', timeout: 300_000 }],
    testTimeout: 30_000,
    hookTimeout: 60_000,
    expect: { requireAssertions: true, poll: { timeout: 15_000, interval: 10 } },
  },
}));
