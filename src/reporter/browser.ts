import { createStoreReporter } from './dispatch/index.ts';
import type { createReporter as declared } from './node.ts';
import { indexedDbStore } from './stores/indexeddb/index.ts';

export * from './public.ts';

export const createReporter: typeof declared = <T>(options: unknown) =>
  createStoreReporter<T>(options, () => indexedDbStore());
