import { defineConfig } from 'vitest/config';

/** The recipes import the SDKs that are installed in this folder, and the packed library. */
const resolveRecipeImportsHere = {
  name: 'resolve-recipe-imports-here',
  enforce: 'pre',
  resolveId(source, importer) {
    return importer?.includes('/examples/recipes/') ? this.resolve(source, import.meta.filename) : null;
  },
};

export default defineConfig({
  plugins: [resolveRecipeImportsHere],
  test: {
    include: ['test/stacks/*.test.js'],
    globalSetup: ['test/stacks/install-packed.js'],
    testTimeout: 120_000,
    hookTimeout: 300_000,
    expect: { requireAssertions: true, poll: { timeout: 30_000, interval: 20 } },
  },
});
