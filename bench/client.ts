import { execFileSync } from 'node:child_process';
import * as cockatiel from 'cockatiel';
import ky from 'ky';
import { createFetch } from 'ofetch';
import { createResilientClient, type ClientOptions } from 'resilient-client';
import { createFetch as createMini } from 'resilient-client/mini';
import { measureApp, measureImport, measureSource } from './bundle-size.ts';
import { inParallel, printStandings, race, row, timed } from './rounds.ts';

type Fetch = (input: string | URL | Request, init?: RequestInit) => Promise<Response>;
type Call = (url: string) => Promise<unknown>;

interface Method {
  rounds: number;
  /** `count` is the number of calls in one slice of a round, and `width` how many of them run at once. */
  count: number;
  width: number;
  slices: number;
}

const IN_MEMORY: Method = { rounds: 81, count: 500, width: 1, slices: 4 };
/** Rounds are short, so most miss the GC pause of tens of ms that Node's fetch causes about every 1,000 calls. */
const ON_LOOPBACK: Method = { rounds: 601, count: 96, width: 32, slices: 1 };

const inMemory: Fetch = async () => new Response('{"id":7}');

/** Each makes a GET under a 10 s timeout and reads the body. */
function contenders(fetch: Fetch): Record<string, Call> {
  const client = createResilientClient({ fetch });
  const mini = createMini({ fetch });
  const ofetch = createFetch({ fetch: fetch as typeof globalThis.fetch });
  const policy = cockatiel.wrap(
    cockatiel.retry(cockatiel.handleAll, { maxAttempts: 2, backoff: new cockatiel.ExponentialBackoff() }),
    cockatiel.circuitBreaker(cockatiel.handleAll, {
      halfOpenAfter: 5000,
      breaker: new cockatiel.ConsecutiveBreaker(20),
    }),
    // By default it aborts on return, which would cut the body.
    cockatiel.timeout(10_000, { strategy: cockatiel.TimeoutStrategy.Aggressive, abortOnReturn: false }),
  );
  const kyInstance = ky.create({ fetch });
  async function floor(url: string): Promise<Response> {
    const controller = new AbortController();
    const timer = setTimeout(() => controller.abort(), 10_000);
    try {
      return await fetch(url, { signal: controller.signal });
    } finally {
      clearTimeout(timer);
    }
  }
  return {
    'floor (fetch, controller, timer)': async (url) => (await floor(url)).text(),
    'client.fetch': async (url) => (await client.fetch(url)).text(),
    mini: async (url) => (await mini(url)).text(),
    ofetch: (url) => ofetch(url, { timeout: 10_000, responseType: 'text' }),
    cockatiel: async (url) => (await policy.execute(({ signal }) => fetch(url, { signal }))).text(),
    ky: async (url) => (await kyInstance(url)).text(),
  };
}

async function compare(
  calls: Record<string, Call>,
  url: (index: number) => string,
  { rounds, count, width, slices }: Method,
): Promise<void> {
  const runs = Object.entries(calls).map(([name, call]) => {
    const run = (many: number): Promise<void> => inParallel(many, width, (index) => call(url(index)));
    // An untimed warm-up absorbs the cost of collecting the previous contender's garbage.
    return [name, () => run(count / 4).then(() => timed(() => run(count)))];
  });
  printStandings(await race(rounds, Object.fromEntries(runs), slices), count);
}

const countRequests = async (server: string): Promise<number> => Number(await (await fetch(`${server}count`)).text());

export async function memory(server: string): Promise<void> {
  console.log('One call at a time over an in-memory fetch');
  await compare(contenders(inMemory), (index) => `${server}orders/${index}`, IN_MEMORY);
}

export async function endpoints(server: string): Promise<void> {
  console.log('Endpoint rules, in memory');
  const rules = Array.from({ length: 100 }, (_, index) => [`GET /service${index}/items/:id`, { maxAttempts: 2 }]);
  const calling = (options: ClientOptions, path: string): Call => {
    const client = createResilientClient({ fetch: inMemory, baseUrl: `${server}api/`, ...options });
    return async (id) => (await client.fetch(path + id)).text();
  };
  const hundred = { endpoints: Object.fromEntries(rules) };
  const calls = {
    'no rules': calling({}, 'service99/items/'),
    '100 rules, the last matches': calling(hundred, 'service99/items/'),
    '100 rules, none matches': calling(hundred, 'service99/other/'),
  };
  await compare(calls, String, IN_MEMORY);
}

export async function loopback(server: string): Promise<void> {
  console.log('32 calls at a time on loopback');
  const all = contenders(fetch);
  await compare({ ...all, 'floor again (shows the noise)': Object.values(all)[0]! }, () => `${server}ok`, ON_LOOPBACK);
  const client = createResilientClient();
  const calls = {
    'ky.get().json()': (url: string) => ky.get(url).json(),
    'client.get().json()': (url: string) => client.get(url).json(),
  };
  await compare(calls, () => `${server}ok`, ON_LOOPBACK);
}

export async function hedge(server: string): Promise<void> {
  console.log('3,000 calls, 20 at a time, where 5% of responses take 500 ms and the rest 5 ms');
  row('', 'p99 ms', 'requests/call');
  for (const [name, options] of Object.entries({
    'no hedge': {},
    "hedge: { after: '30ms' }": { hedge: { after: 30 } },
  })) {
    const client = createResilientClient(options);
    const times: number[] = [];
    await countRequests(server);
    await inParallel(3000, 20, async () =>
      times.push(await timed(async () => (await client.fetch(`${server}tail`)).text())),
    );
    row(name, times.sort((a, b) => a - b)[2969]!.toFixed(0), ((await countRequests(server)) / 3000).toFixed(3));
  }
}

export async function size(): Promise<void> {
  console.log('Bundle, minified and gzipped');
  const { bytes: peer } = await measureImport('default', 'ky');
  const imports = [
    ['default', 'ky'],
    ['default', 'p-retry'],
    ['createFetch', 'resilient-client/mini'],
    ['createFetch, breaker, budget', 'resilient-client/mini'],
    ['createResilientFetch', 'resilient-client'],
    ['createResilientClient', 'resilient-client'],
    ['retry', 'resilient-client'],
    ['retry', 'resilient-client/mini'],
    ['createReporter', 'resilient-client/reporter'],
  ] as const;
  const cockatielParts =
    'retry, circuitBreaker, timeout, bulkhead, fallback, wrap, handleAll, ExponentialBackoff, ConsecutiveBreaker';
  const { bytes: both } = await measureSource(`import ky from 'ky'; import { ${cockatielParts} } from 'cockatiel';
    globalThis.used = [ky, ${cockatielParts}];`);
  row('', 'kB', 'ratio to ky');
  row('ky and five policies of cockatiel', (both / 1000).toFixed(1), (both / peer).toFixed(2));
  const { bytes: parts } = await measureSource(`import { createResilientClient, HTTPError } from 'resilient-client';
    import { createReporter } from 'resilient-client/reporter';
    globalThis.used = [createResilientClient, HTTPError, createReporter];`);
  row('the client and a reporter', (parts / 1000).toFixed(1), (parts / peer).toFixed(2));
  const app = await measureApp('examples/web-app');
  row('all scripts of examples/web-app', (app / 1000).toFixed(1), (app / peer).toFixed(2));
  for (const [name, from] of imports) {
    const { bytes } = await measureImport(name, from);
    row(
      name === 'default' ? from : `${name}${from.endsWith('/mini') ? ' (mini)' : ''}`,
      (bytes / 1000).toFixed(1),
      (bytes / peer).toFixed(2),
    );
  }
}

export async function heap(): Promise<void> {
  console.log('Growth of the heap, in memory');
  const scenes = { origins: '100,000 origins, 900,000 calls', features: 'all features on, 90,000 calls' };
  for (const [scene, name] of Object.entries(scenes)) {
    const args = ['--expose-gc', `${import.meta.dirname}/heap.js`, scene];
    row(name, `${execFileSync(process.execPath, args, { encoding: 'utf8' }).trim()} MB`);
  }
}
