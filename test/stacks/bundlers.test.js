import { join } from 'node:path';
import { promisify } from 'node:util';
import { build } from 'esbuild';
import { expect, it } from 'vitest';
import webpack from 'webpack';
import { run, tempFolder, useServer } from '../support/harness.js';

const server = await useServer();
const entry = join(import.meta.dirname, 'bundled/script.js');

const esbuildTo = (format) => (folder, file) =>
  build({
    entryPoints: [entry],
    bundle: true,
    minify: true,
    keepNames: true,
    platform: 'node',
    format,
    outfile: join(folder, file),
  });

const webpackTo = (path, filename) =>
  promisify(webpack)({ entry, mode: 'production', target: 'node', output: { path, filename } });

it.each([
  ['esbuild, as a module', 'main.mjs', esbuildTo('esm')],
  ['esbuild, as CommonJS', 'main.cjs', esbuildTo('cjs')],
  ['webpack', 'main.cjs', webpackTo],
])('reports from one file made by %s, far from any node_modules', async (_, file, bundle) => {
  const [cwd, route] = [tempFolder(), server.route(200)];
  await bundle(cwd, file);
  expect(await run(process.execPath, [file, route.url], { cwd })).toEqual({ code: 0, stdout: '', stderr: '' });
  expect(route.requests.map(({ body }) => `${body}`)).toEqual(['{"id":"bundled"}']);
});

it.each([
  ['createFetch, breaker, budget', '/mini'],
  ['createResilientClient', ''],
  ['createReporter', '/reporter'],
])('gives esbuild single modules for %s in a browser, with no warning', async (names, entry) => {
  const stdin = { contents: `export { ${names} } from 'resilient-client${entry}'`, resolveDir: import.meta.dirname };
  const { warnings, metafile } = await build({
    stdin,
    bundle: true,
    format: 'esm',
    write: false,
    metafile: true,
    logLevel: 'silent',
  });
  expect(warnings).toEqual([]);
  expect(Object.keys(metafile.inputs).filter((file) => file.includes('dist/node/'))).toEqual([]);
});
