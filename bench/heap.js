// Plain JavaScript, for a process of its own: Node's type stripper holds 5 MB that it lets go of at no fixed time.
import { setImmediate as turn, setTimeout as sleep } from 'node:timers/promises';
import { createResilientClient } from 'resilient-client';

/** The heap in MB once garbage is collected and finalizers have run. Needs `--expose-gc`. */
export async function settledHeap() {
  for (let round = 0; round < 5; round++) {
    globalThis.gc();
    await sleep(20);
  }
  return process.memoryUsage().heapUsed / 1e6;
}

/** MB by which the heap grows from the 100,000th to the 1,000,000th call, on one signal across 100,000 origins. */
export async function heapGrowth() {
  const client = createResilientClient({ fetch: async () => new Response('ok') });
  const { signal } = new AbortController();
  const heaps = [];
  // The call after the last measure keeps the client and the signal alive through it.
  for (let call = 1; call <= 1_000_001; call++) {
    // The fetch above answers from memory, so these names are never looked up.
    await client.fetch(`http://origin-${call % 100_000}.invalid/`, { signal });
    if (call % 1000 === 0) await turn();
    if (call === 100_000 || call === 1_000_000) heaps.push(await settledHeap());
  }
  return heaps[1] - heaps[0];
}

if (import.meta.main) console.log((await heapGrowth()).toFixed(2));
