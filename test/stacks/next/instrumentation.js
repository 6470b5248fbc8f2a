import { createResilientFetch } from 'resilient-client';

/** Installs the library as the global before Next.js puts its own fetch around it. */
export function register() {
  if (process.env.AS_GLOBAL) globalThis.fetch = createResilientFetch({ timeout: false });
}
