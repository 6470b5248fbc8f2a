import { execFileSync } from 'node:child_process';
import { fileURLToPath } from 'node:url';
import { median, row } from './rounds.ts';

const ROUNDS = 41;
const IMPORTS = ['ky', 'resilient-client', 'resilient-client/mini', 'resilient-client/reporter'];

/** Milliseconds that a new process takes to import a package. */
function timeImport(name: string): number {
  // Node loads fetch lazily, and importing ky triggers that. Load it before timing, as every user of fetch pays for it.
  const script = `new Request('http://localhost/'); const began = performance.now(); await import('${name}'); console.log(performance.now() - began);`;
  const cwd = fileURLToPath(new URL('..', import.meta.url));
  return Number(
    execFileSync(process.execPath, ['--input-type=module', '--eval', script], { cwd, encoding: 'utf8', env: {} }),
  );
}

export function start(): void {
  console.log(`One import in a new process, as the median of ${ROUNDS} rounds`);
  const rounds = Array.from({ length: ROUNDS }, () => IMPORTS.map(timeImport));
  row('', 'ms', 'against ky');
  IMPORTS.forEach((name, index) => {
    const ratio = median(rounds.map((times) => times[index]! / times[0]!));
    row(name, median(rounds.map((times) => times[index]!)).toFixed(1), ratio.toFixed(2));
  });
}
