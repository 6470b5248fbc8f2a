/**
 * What a thread is started from. The build replaces this module with the text of `thread.ts` and all that it imports, so
 * that an app's bundle needs no second file.
 */
export const THREAD_SOURCE: string | URL = new URL('./thread.ts', import.meta.url);
