// Deletes the declaration files in dist/ that no entry point imports. It is JavaScript because it also runs within
// node_modules, where Node does not strip types.
import { readdirSync, readFileSync, rmSync } from 'node:fs';
import { dirname, join, resolve } from 'node:path';

const RELATIVE_IMPORT = /(?:from |import ?\(?)['"](\.[^'"]*)\.ts['"]/g;

const { exports } = JSON.parse(readFileSync('package.json', 'utf8'));
const reached = new Set(Object.values(exports).flatMap(({ types }) => (types ? [resolve(types)] : [])));
for (const file of reached) {
  for (const [, path] of readFileSync(file, 'utf8').matchAll(RELATIVE_IMPORT))
    reached.add(join(dirname(file), `${path}.d.ts`));
}
for (const name of readdirSync('dist', { recursive: true })) {
  const file = resolve('dist', name);
  if (/\.d\.ts(\.map)?$/.test(file) && !reached.has(file.replace(/\.map$/, ''))) rmSync(file);
}
