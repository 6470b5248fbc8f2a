import { describe, expect, it } from 'vitest';
import { ownerOf } from '../../src/http/body/owner.ts';
import { TimeoutError } from '../../src/index.ts';
import { ENTRIES } from '../support/entries.js';
import { collectGarbage, given, ownServer, rejection, sleep } from '../support/harness.js';

const FILE = 'ab'.padEnd(102, '.');
const CUT = { fault: 'cut', body: 'ab', headers: { etag: '"1"' } };
const REST = { status: 206, body: FILE, headers: { etag: '"1"', 'content-range': 'bytes 0-101/102' } };

/** A fetch that gives each body a layer, as a new feature does. It lies below all other features, the worst place. */
const withLayer = (layer) => async (input, init) => {
  const response = await fetch(input, init);
  ownerOf(response).addLayer(layer);
  return response;
};

const atMost = (limit) => (below) => {
  let size = 0;
  async function read() {
    const chunk = await below.read();
    if ((size += chunk?.length ?? 0) > limit) throw new RangeError('The body is too large');
    return chunk;
  }
  return { read, cancel: below.cancel };
};

const upperCase = (below) => ({
  read: async () => (await below.read())?.map((byte) => (byte > 96 ? byte - 32 : byte)),
  cancel: below.cancel,
});

describe.each(ENTRIES)('%s', (_, create) => {
  describe.each([{}, { readBody: true }, { idleTimeout: 5000 }, { readBody: true, idleTimeout: 5000 }])(
    'with resume and %j',
    (options) => {
      async function download(layer) {
        const { url } = (await ownServer()).route(CUT, REST);
        return (await create({ ...options, resume: true, fetch: withLayer(layer) }).fetch(url)).text();
      }

      it("gives a feature's layer each byte of the whole body once", async () => {
        expect(await download(upperCase)).toBe(FILE.toUpperCase());
        expect(await download(atMost(102))).toBe(FILE);
      });

      it("fails the read with a layer's own error", async () => {
        expect(await rejection(download(atMost(101)))).toBeInstanceOf(RangeError);
      });
    },
  );

  it('leaves the reading to the runtime where features only observe', async () => {
    const server = await ownServer();
    const response = await create({ baseUrl: server.url, failover: [`${server.url}spare/`] }).fetch(server.route().url);
    expect(response.body).toBe(Reflect.get(Response.prototype, 'body', response));
    expect(await response.text()).toBe('ok');
  });
});

describe.each([
  ['maxResponseSize', { maxResponseSize: 1000 }],
  ['onDownloadProgress', { onDownloadProgress() {} }],
  [
    'a hook that wraps the body',
    { hooks: { afterResponse: [({ response }) => new Response(response.body, response)] } },
  ],
])('a ky method with %s', (_, options) => {
  it('resumes a cut body', async () => {
    const route = (await ownServer()).route(CUT, REST);
    expect(await given({ resume: true }).client.get(route.url, options).text()).toBe(FILE);
    expect(route.requests.map(({ headers }) => headers.range)).toEqual([undefined, 'bytes=0-101']);
  });

  it('ends a silence at the timeout', async () => {
    const route = (await ownServer()).route('stall');
    expect(await rejection(given({ timeout: 200 }).client.get(route.url, options).text())).toBeInstanceOf(TimeoutError);
  });

  it('counts a cut body against its base, if the caller reads it later', async () => {
    const [first, spare] = [await ownServer(), await ownServer()];
    first.at('/a', ['cut']);
    const { client, warnings } = given({ baseUrl: first.url, failover: [spare.url] });
    await rejection((await client.get('a', options)).text());
    expect(warnings).toEqual([expect.stringContaining('is failing (a body')]);
  });
});

it('applies maxResponseSize to the whole of a resumed body', async () => {
  const route = (await ownServer()).route(CUT, REST);
  const error = await rejection(given({ resume: true }).client.get(route.url, { maxResponseSize: 101 }).text());
  expect(error.name).toBe('ResponseSizeError');
});

it('sends a PUT once if formData() cannot parse its answer', async () => {
  const route = (await ownServer()).route({ body: '{}' });
  const { client, alerts } = given();
  expect(await rejection(client.put(route.url).formData())).toBeInstanceOf(TypeError);
  expect(route.requests).toHaveLength(1);
  expect(alerts).toEqual([]);
});

it('does not blame the base of a resumed body for what onDownloadProgress throws', async () => {
  const [first, spare] = [await ownServer(), await ownServer()];
  first.at('/a', [{ headers: { etag: '"1"' } }]);
  const { client, warnings } = given({ baseUrl: first.url, failover: [spare.url], resume: true });
  await rejection(client.get('a', { onDownloadProgress: ({ missing }) => missing.member }).text());
  expect(warnings).toEqual([]);
});

it("lets the caller's signal stop a clone that has outlived its response", async () => {
  const route = (await ownServer()).route('stall');
  const stop = new AbortController();
  const { client } = given({ idleTimeout: '1h' });
  const reading = rejection(
    client.fetch(route.url, { signal: stop.signal }).then((response) => response.clone().text()),
  );
  await expect.poll(() => route.requests.length).toBe(1);
  await sleep(50).then(collectGarbage);
  stop.abort();
  expect(await Promise.race([reading, sleep(5000, 'still waiting')])).toMatchObject({ name: 'AbortError' });
});

it('has the whole of a resumed body in hand under readBody, also if a hook gives back its clone', async () => {
  const route = (await ownServer()).route(CUT, REST);
  const hooks = { afterResponse: [({ response }) => response] };
  const response = await given({ resume: true, readBody: true }).client.get(route.url, { hooks });
  expect(await response.text()).toBe(FILE);
  expect(route.requests).toHaveLength(2);
});
