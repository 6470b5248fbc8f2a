import { createEmbeddedReporter } from './embedded.ts';
import type { createReporter as declared } from './node.ts';
import { indexedDbStore } from './stores/indexeddb.ts';

export * from './public.ts';

export const createReporter: typeof declared = (options) => createEmbeddedReporter(options, () => indexedDbStore());
