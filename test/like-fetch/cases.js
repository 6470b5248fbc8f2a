import { seeded } from '../../tools/simulation/seeded.ts';

// Draws a request, a response, a way of reading it, an entry and options. It runs in every runtime, and so uses only
// the web's own classes.

const bytes = () => new TextEncoder().encode('héllo');

function form() {
  const data = new FormData();
  data.append('a', '1');
  data.append('file', new Blob(['héllo'], { type: 'text/x' }), 'a.txt');
  return data;
}

export const BODIES = {
  none: () => undefined,
  empty: () => '',
  text: () => 'héllo',
  bytes,
  buffer: () => bytes().buffer,
  view: () => new DataView(bytes().buffer, 1, 2),
  blob: () => new Blob(['héllo'], { type: 'text/x' }),
  file: () => new File(['héllo'], 'a.txt'),
  params: () => new URLSearchParams({ a: 'é b' }),
  form,
  stream: () => new Blob(['héllo']).stream(),
};

/** Each gives the arguments of fetch. */
export const FORMS = {
  text: (url, init) => [url, init],
  url: (url, init) => [new URL(url), init],
  request: (url, init) => [new Request(url, init)],
  requestWithSignal: (url, { signal, ...init }) => [new Request(url, init), { signal }],
  requestAsInit: (url, init) => [url, new Request(url, init)],
};

const MEMBERS = [
  {},
  {},
  { referrerPolicy: 'no-referrer' },
  { cache: 'no-store' },
  { credentials: 'omit' },
  { redirect: 'manual' },
  { redirect: 'error' },
  { headers: { 'X-Api-Key': 'k', 'content-type': 'text/own' } },
];

/** The answers of `server.js`. Those that stall are only drawn with a reader that aborts or cancels. */
const WHOLE = [
  'json',
  'form',
  'file',
  'gzip',
  'chunked',
  'large',
  'empty',
  '204',
  '205',
  '304',
  '404',
  'chinese',
  'noReason',
  '299',
  '999',
];
const REDIRECTS = ['302', '303', '307'];

const digest = (data) => `${data.length} ${data.reduce((sum, byte) => (sum * 31 + byte) % 65_521, 0)}`;
const nameOf = (promise) =>
  promise.then(
    () => 'resolved',
    (error) => error?.name,
  );

async function readAll(body, byob) {
  const reader = body?.getReader(byob && { mode: 'byob' });
  const all = [];
  for (let part; reader && !(part = await reader.read(byob && new Uint8Array(5000))).done;)
    for (const byte of part.value) all.push(byte);
  return digest(all);
}

/** Ways to read a response. `stop` aborts the caller's signal. */
export const READERS = {
  text: (response) => response.text().then((text) => digest(new TextEncoder().encode(text))),
  async textStream(response) {
    let text = '';
    for await (const part of response.textStream?.() ?? []) text += part;
    return digest(new TextEncoder().encode(text));
  },
  json: (response) => response.json(),
  arrayBuffer: async (response) => digest(new Uint8Array(await response.arrayBuffer())),
  bytes: async (response) => digest(await response.bytes()),
  blob: (response) => response.blob().then(({ size, type }) => [size, type]),
  formData: async (response) => [...(await response.formData())],
  reader: ({ body }) => readAll(body),
  byob: ({ body }) => readAll(body, true),
  piped: ({ body }) => readAll(body?.pipeThrough(new TransformStream())),
  rewrapped: ({ body }) => new Response(body).arrayBuffer().then(({ byteLength }) => byteLength),
  clone: async (response, _, copy = response.clone()) => [
    copy.url,
    copy.statusText,
    await readAll(copy.body),
    await readAll(response.body),
  ],
  twice: async (response) => [await nameOf(response.text()), response.bodyUsed, await nameOf(response.text())],
  locked: (response) => (response.body?.getReader(), nameOf(response.text())),
  setHeader: async ({ headers }) => headers.set('a', 'b'),
  async cached(response) {
    if (!globalThis.document) return 'no cache';
    const cache = await caches.open('test');
    const key = `/${Math.random()}`;
    await cache.put(key, response);
    const stored = await cache.match(key);
    return [stored.url, await readAll(stored.body)];
  },
};

/** Ways to leave a body that has not ended. */
export const LEAVERS = {
  cancel: async (response) => [await nameOf(response.body.cancel()), response.bodyUsed],
  abortWhileReading(response, stop) {
    const reading = nameOf(response.text());
    setTimeout(stop, 5);
    return reading;
  },
  async abortAfterOneRead({ body }, stop) {
    const reader = body.getReader();
    await reader.read();
    stop();
    return [await nameOf(reader.closed), await nameOf(reader.read())];
  },
  abortBeforeReading: (response, stop) => (stop(), nameOf(response.text())),
};

const OPTIONS = {
  idleTimeout: 20_000,
  resume: true,
  readBody: true,
  waitOnline: true,
  hedge: { after: 20_000 },
  concurrency: { limit: 2 },
  rate: { limit: 100, per: 1000 },
  breaker: { failures: 5 },
  budget: { ratio: 0.1 },
  deadline: 25_000,
  idempotencyKey: true,
  auth: { token: () => 'token' },
  failover: ['http://spare.invalid/'],
  retryOn: { when: () => undefined },
  beforeAttempt: () => {},
};

export function drawCase(seed) {
  const random = seeded(seed);
  const pick = (list) => list[Math.floor(random() * list.length)];
  const method = pick(['GET', 'GET', 'GET', 'HEAD', 'POST', 'PUT', 'PATCH', 'DELETE']);
  const stalls = method !== 'HEAD' && random() < 0.15;
  const entry = pick(['fetch', 'client', 'mini', 'ky']);
  const isUsable = (name) => !(name === 'readBody' && stalls) && !(name === 'beforeAttempt' && entry === 'mini');
  return {
    seed,
    entry,
    method,
    body: method === 'GET' || method === 'HEAD' ? 'none' : pick(Object.keys(BODIES)),
    // ky takes no Request for its options.
    form: pick(Object.keys(FORMS).slice(0, entry === 'ky' ? -1 : undefined)),
    members: !stalls && random() < 0.02 ? { integrity: 'sha256-AAAA' } : pick(MEMBERS),
    answer: stalls ? 'stalls' : pick([...WHOLE, 'file', 'file', ...REDIRECTS]),
    reader: pick(Object.keys(stalls ? LEAVERS : READERS)),
    options: Object.keys(OPTIONS).filter(
      (name) => random() < (name === 'idleTimeout' || name === 'resume' ? 0.5 : 0.25) && isUsable(name),
    ),
  };
}

const CORE_OF_MINI = ['deadline', 'idempotencyKey', 'retryOn'];

/** The fetch of a case's entry, with its options. */
export function fetchFor({ entry, options }, baseUrl, { full, mini }) {
  const given = (names) => Object.fromEntries(names.map((name) => [name, OPTIONS[name]]));
  if (entry === 'mini') {
    const use = options.filter((name) => !CORE_OF_MINI.includes(name)).map((name) => mini[name](OPTIONS[name]));
    return mini.createFetch({ ...given(options.filter((name) => CORE_OF_MINI.includes(name))), baseUrl, use });
  }
  const all = { ...given(options), baseUrl, logger: false };
  if (entry === 'fetch') return full.createResilientFetch(all);
  const client = full.createResilientClient(all);
  return entry === 'client' ? client.fetch : (input, init) => client(input, { ...init, throwHttpErrors: false });
}
