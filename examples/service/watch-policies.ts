import { readFileSync, watchFile } from 'node:fs';
import { parsePolicies, type ResilientClient } from 'resilient-client';
import { log } from './log.ts';

/** Applies a policy file now, and after each change. Only a file that is bad at the start throws. */
export function watchPolicies(client: ResilientClient, file: string): void {
  const load = () => client.configure(parsePolicies(readFileSync(file)));

  // `watchFile` polls the path. `watch` would lose the file when an editor or Kubernetes replaces it by a rename.
  watchFile(file, { interval: 1000, persistent: false }, () => {
    try {
      load();
      log.info({ file }, 'The policy file is reloaded');
    } catch (error) {
      log.error({ file }, `The policy file is refused, and the old policy stays: ${(error as Error).message}`);
    }
  });

  try {
    load();
  } catch (error) {
    throw new Error(`The policy file ${file} is refused: ${(error as Error).message}`);
  }
}
