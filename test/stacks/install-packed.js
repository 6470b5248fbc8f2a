import { execFileSync } from 'node:child_process';
import { existsSync, mkdirSync, rmSync } from 'node:fs';
import { join } from 'node:path';

const here = import.meta.dirname;

/** Unpacks the library as npm would publish it. Its dependencies are found further up, in the repository's own. */
export default function setup() {
  if (!existsSync(join(here, 'node_modules/next')))
    throw new Error('Install the stacks with: npm ci --prefix test/stacks');
  const target = join(here, 'node_modules/resilient-client');
  rmSync(target, { recursive: true, force: true });
  mkdirSync(target);
  const packing = ['pack', '--ignore-scripts', '--silent', '--pack-destination', target];
  const file = execFileSync('npm', packing, { cwd: join(here, '../..'), encoding: 'utf8' })
    .trim()
    .split('\n')
    .at(-1);
  execFileSync('tar', ['-xzf', file, '--strip-components=1'], { cwd: target });
  rmSync(join(target, file));
}
