// Plain JavaScript, run in its own process: Node's type stripper holds 5 MB and frees it at an unpredictable time.
import { setImmediate as turn, setTimeout as sleep } from 'node:timers/promises';
import { createResilientClient } from 'resilient-client';
import { otel } from 'resilient-client/otel';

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
  // One extra call after the last measurement keeps the client and the signal from being collected before it.
  for (let call = 1; call <= 1_000_001; call++) {
    // The fetch above answers from memory, so these names are never looked up.
    await client.fetch(`http://origin-${call % 100_000}.invalid/`, { signal });
    if (call % 1000 === 0) await turn();
    if (call === 100_000 || call === 1_000_000) heaps.push(await settledHeap());
  }
  return heaps[1] - heaps[0];
}

/** A backend in memory. It refuses a token after 100 requests, fails every 7th request, and cuts every 11th body. */
function troubledBackend() {
  const state = { requests: 0, token: 0, uses: 0 };
  async function fetch(input, { headers }) {
    const sent = new Headers(headers ?? input.headers);
    const etag = '"1"';
    if (sent.get('authorization') !== `Bearer ${state.token}` || ++state.uses > 100)
      return new Response('', { status: 401 });
    if (++state.requests % 7 === 0) return new Response('down', { status: 503 });
    if (sent.has('range'))
      return new Response('whole', { status: 206, headers: { etag, 'content-range': 'bytes 0-4/5' } });
    const cut = () => new ReadableStream({ pull: (body) => body.error(new TypeError('terminated')) });
    return new Response(state.requests % 11 ? 'whole' : cut(), { headers: { etag } });
  }
  const renew = () => Object.assign(state, { token: state.token + 1, uses: 0 });
  return { fetch, auth: { token: () => `${state.token}`, user: () => 'ann', renew } };
}

/** MB by which the heap grows from the 10,000th to the 100,000th call of a client that has every feature on. */
export async function heapGrowthWithAllFeatures() {
  const client = createResilientClient({
    ...troubledBackend(),
    baseUrl: 'http://first.invalid/',
    failover: ['http://spare.invalid/'],
    backoff: '0ms{3}',
    deadline: '1m',
    readBody: true,
    resume: true,
    idleTimeout: '1m',
    waitOnline: true,
    idempotencyKey: true,
    hedge: { after: '1s' },
    concurrency: 'adaptive',
    rate: { limit: 1_000_000, per: '100ms' },
    retryAfter: { shared: true },
    retryOn: { when() {}, unsent: true },
    retryWhile: () => true,
    beforeAttempt() {},
    recover: () => new Response('recovered'),
    listeners: { onEnd() {} },
    telemetry: otel(),
    logger: { error() {}, warn() {} },
    alert() {},
  });
  const { signal } = new AbortController();
  const ways = [
    (path) => client.fetch(path, { signal }).then((response) => response.text()),
    (path) => client.put(path, { body: path.padEnd(10_000), signal }).text(),
  ];
  const heaps = [];
  for (let calls = 20; calls <= 100_020; calls += 20) {
    await Promise.allSettled(Array.from({ length: 20 }, (_, index) => ways[index % 2](`orders/${calls + index}`)));
    if (calls === 10_000 || calls === 100_000) heaps.push(await settledHeap());
  }
  return heaps[1] - heaps[0];
}

if (import.meta.main) {
  const measure = process.argv[2] === 'features' ? heapGrowthWithAllFeatures : heapGrowth;
  console.log((await measure()).toFixed(2));
}
