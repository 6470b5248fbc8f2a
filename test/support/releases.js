import { execFileSync, spawnSync } from 'node:child_process';
import { mkdirSync } from 'node:fs';
import { beforeAll } from 'vitest';
import { root } from './harness.js';
import { describeWith } from './programs.js';

/**
 * A suite that runs an earlier release, whose source it finds in `.build/<commit>/src`. It needs the git history,
 * and `idb`, which those releases import.
 */
export function describeWithRelease(commit, title, suite) {
  const isThere = spawnSync('git', ['cat-file', '-e', commit], { cwd: root }).status === 0;
  const hint = `The commit ${commit} is missing. Fetch the whole history: git fetch --unshallow`;
  describeWith({ path: isThere, hint }, title, () => {
    beforeAll(() => {
      mkdirSync(`${root}.build/${commit}`, { recursive: true });
      execFileSync('sh', ['-c', `git archive ${commit} src | tar -x -C .build/${commit}`], { cwd: root });
    });
    suite();
  });
}
