import { createClient } from '@supabase/supabase-js';
import OpenAI from 'openai';
import { Agent, getGlobalDispatcher, setGlobalDispatcher } from 'undici';
import { expect, it, onTestFinished } from 'vitest';
import { ownServer, rejection } from '../support/harness.js';
import { assistant } from '../../examples/recipes/ai.js';
import { api as axios } from '../../examples/recipes/axios.js';
import { events } from '../../examples/recipes/events.js';
import { graphql } from '../../examples/recipes/graphql.js';
import { openai } from '../../examples/recipes/openai.js';
import { supabase } from '../../examples/recipes/supabase.js';

const json = (value, more) => ({
  headers: { 'content-type': 'application/json' },
  body: JSON.stringify(value),
  ...more,
});

async function serving(...steps) {
  const server = await ownServer();
  return { url: server.url, requests: server.at('*', steps).requests };
}

const complete = (baseURL) => openai({ apiKey: 'test', baseURL }).chat.completions.create({ model: 'm', messages: [] });

/** How many requests the recipe and the plain SDK make, to backends that always fail in one way. */
const requestsOf = (fault, ...ways) =>
  Promise.all(
    ways.map(async (call) => {
      const { url, requests } = await serving(fault);
      await Promise.resolve(call(url)).catch(() => {});
      return requests.length;
    }),
  );

const QUOTA = { status: 429, headers: { 'retry-after-ms': '50' } };

it.each([408, 409, QUOTA, 500, 501, 503, 'reset', 'hang'])('retries %j, as openai does', async (fault) => {
  const sdks = [openai, (options) => new OpenAI(options)];
  const uses = [(sdk) => sdk.chat.completions.create({ model: 'm', messages: [] }), (sdk) => sdk.files.delete('a')];
  const ways = sdks.flatMap((sdk) =>
    uses.map((use) => (baseURL) => use(sdk({ apiKey: 'test', baseURL, timeout: 500 }))),
  );
  expect(await requestsOf(fault, ...ways)).toEqual([6, 6, 3, 3]);
});

it.each([
  ['openai', 3000, complete],
  ['the ai SDK', 6000, (url) => assistant(url)('Hi').consumeStream({ onError() {} })],
  ['supabase', 7000, (url) => supabase(url, 'key').from('orders').select()],
])('goes on trying under %s for %i ms', async (_, ms, call) => {
  const { url, requests } = await serving(503);
  await Promise.resolve(call(url)).catch(() => {});
  expect(requests.at(-1).at - requests[0].at).toBeGreaterThanOrEqual(ms);
});

it('uploads a file under openai', async () => {
  const { url, requests } = await serving(503, json({ id: 'file' }));
  const file = new File(['héllo'], 'a.txt');
  expect((await openai({ apiKey: 'test', baseURL: url }).files.create({ file, purpose: 'batch' })).id).toBe('file');
  const { body, headers } = requests[1];
  expect(await (await new Response(body, { headers }).formData()).get('file').text()).toBe('héllo');
});

const eventStream = (body, fault) => ({ headers: { 'content-type': 'text/event-stream' }, body, fault });
const delta = (content, finish) =>
  `data: ${JSON.stringify({ choices: [{ delta: { content }, finish_reason: finish }] })}\n\n`;

it.each([409, 501, 'reset'])('streams a completion under the ai SDK after %s, twice', async (fault) => {
  const { url, requests } = await serving(fault, fault, eventStream(delta('Hel') + delta('lo', 'stop')));
  expect([await assistant(url)('Hi').text, requests.length]).toEqual(['Hello', 3]);
});

it('ends a completion that falls silent under the ai SDK', async () => {
  const { url, requests } = await serving(eventStream(delta('Hel'), 'stall'));
  const error = await rejection(Array.fromAsync(assistant(url, 300)('Hi').textStream));
  expect((error.cause ?? error).name).toBe('TimeoutError');
  await expect.poll(() => requests.map(({ dropped }) => dropped)).toEqual([true]);
});

it('resumes an event stream after a cut, 503s and a silence', async () => {
  const event = (id, fault) => eventStream(`retry: 10\nid: ${id}\ndata: ${id}\n\n`, fault);
  const { url, requests } = await serving(event(1, 'cut'), 503, 503, 503, event(2, 'stall'), event(3, 'stall'), 'hang');
  const source = events(url, 300);
  onTestFinished(() => source.close());
  const seen = [];
  source.onmessage = ({ data }) => seen.push(data);
  await expect.poll(() => seen).toEqual(['1', '2', '3']);
  expect(requests.slice(1, 6).map(({ headers }) => headers['last-event-id'])).toEqual(['1', '1', '1', '1', '2']);
});

it("sends a completion of 11 s once, whatever Node's own limit is", async () => {
  const usual = getGlobalDispatcher();
  setGlobalDispatcher(new Agent({ headersTimeout: 100 }));
  onTestFinished(() => setGlobalDispatcher(usual));
  const { url, requests } = await serving(json({ id: 'done' }, { delay: 11_000 }));
  expect([(await complete(url)).id, requests.length]).toEqual(['done', 1]);
});

it.each([503, 520, 'reset'])('retries %s as often as supabase does', async (fault) => {
  const ways = [supabase, createClient].map((sdk) => (url) => sdk(url, 'key').from('orders').select());
  expect(await requestsOf(fault, ...ways)).toEqual([4, 4]);
});

it('retries a GraphQL query, and no mutation', async () => {
  const texts = ['{ mutation }', '# a query\nmutation { a }'];
  expect(await requestsOf(503, ...texts.map((text) => (url) => graphql(url).request(text)))).toEqual([3, 1]);
});

it('retries a PUT under axios with the same body, and sends a POST once', async () => {
  const { url, requests } = await serving(503, 'reset', json({ id: 7 }), 503);
  expect((await axios.put(url, { a: 1 })).data).toEqual({ id: 7 });
  expect((await rejection(axios.post(url, { b: 2 }))).response.status).toBe(503);
  expect(requests.map(({ body }) => `${body}`)).toEqual(['{"a":1}', '{"a":1}', '{"a":1}', '{"b":2}']);
});
