import { Readable } from 'node:stream';
import { expect, it } from 'vitest';
import { collectGarbage, given, rejection, useServer } from '../support/harness.js';

const server = await useServer();

function form() {
  const data = new FormData();
  data.set('file', new Blob(['héllo']), 'a.txt');
  return data;
}

const bodies = {
  text: [() => 'héllo', 'héllo'],
  FormData: [form, 'héllo'],
  Blob: [() => new Blob(['héllo'], { type: 'text/x-greeting' }), 'héllo'],
  Buffer: [() => Buffer.from('héllo'), 'héllo'],
  ArrayBuffer: [() => new TextEncoder().encode('héllo').buffer, 'héllo'],
  URLSearchParams: [() => new URLSearchParams({ a: 'héllo' }), 'a=h%C3%A9llo'],
};
const ways = {
  init: (client, url, body) => client.fetch(url, { method: 'PUT', body }),
  Request: (client, url, body) => client.fetch(new Request(url, { method: 'PUT', body })),
  'Request as init': (client, url, body) => client.fetch(url, new Request(server.url, { method: 'PUT', body })),
  ky: (client, url, body) => client.put(url, { body }),
};

for (const [way, send] of Object.entries(ways)) {
  it.each(Object.keys(bodies))(`sends the same %s on every attempt, given by ${way}`, async (kind) => {
    const [create, text] = bodies[kind];
    const route = server.route(503, 'reset', 200);
    await send(given().client, route.url, create());
    const sent = route.requests.map(({ body, headers }) => [body.toString(), headers['content-type']]);
    expect(sent).toEqual([sent[0], sent[0], sent[0]]);
    expect(sent[0][0]).toContain(text);
  });
}

it('sends a form that the server can parse', async () => {
  const route = server.route(200);
  await ways.init(given().client, route.url, form());
  const { body, headers } = route.requests[0];
  expect(await (await new Response(body, { headers }).formData()).get('file').text()).toBe('héllo');
});

it('is not affected by changes that the caller makes after calling', async () => {
  const route = server.route(503, 200);
  const init = { method: 'PUT', body: Buffer.from('abc'), headers: { tag: 'one' } };
  const call = given().client.fetch(route.url, init);
  init.body.fill(0);
  init.headers.tag = 'two';
  await call;
  expect(route.requests.map(({ body, headers }) => `${body} ${headers.tag}`)).toEqual(['abc one', 'abc one']);
});

it.each([
  [
    'a web stream',
    (client, url) => client.fetch(url, { method: 'PUT', body: new Blob(['abc']).stream(), duplex: 'half' }),
  ],
  [
    'a Node stream',
    (client, url) => client.fetch(url, { method: 'PUT', body: Readable.from([Buffer.from('abc')]), duplex: 'half' }),
  ],
  [
    'a stream through ky',
    (client, url) => client.put(url, { body: new Blob(['abc']).stream(), throwHttpErrors: false }),
  ],
])('sends %s once, unbuffered', async (_, send) => {
  const route = server.route(503, 200);
  const { client, alerts } = given({ hedge: { after: 0 } });
  expect((await send(client, route.url)).status).toBe(503);
  expect(route.requests.map(({ body, headers }) => [`${body}`, headers['transfer-encoding']])).toEqual([
    ['abc', 'chunked'],
  ]);
  expect(alerts[0].reason).toBe('not-retryable');
});

it.each([
  ['plain', {}],
  ['cloned for retryOn.when', { retryOn: { when: () => undefined } }],
])('cancels an unwanted response before the wait: %s', async (_, options) => {
  const route = server.route({ status: 503, fault: 'stall' });
  const stop = new AbortController();
  const call = rejection(given({ backoff: '1h', ...options }).client.fetch(route.url, { signal: stop.signal }));
  await expect.poll(() => route.requests[0]?.dropped).toBe(true);
  stop.abort();
  await call;
});

it('retries a cut or stalled body with readBody', async () => {
  const route = server.route('cut', 'stall', { body: 'whole' });
  const response = await given({ readBody: true, timeout: 300 }).client.fetch(route.url);
  await collectGarbage();
  expect([response.url, response.bodyUsed, await response.text()]).toEqual([route.url, false, 'whole']);
});

it('leaves a cut body to the caller without readBody', async () => {
  const route = server.route('cut', 200);
  expect(await rejection((await given().client.fetch(route.url)).text())).toBeInstanceOf(TypeError);
  expect(route.requests).toHaveLength(1);
});
