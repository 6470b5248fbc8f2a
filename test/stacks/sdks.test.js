import { Agent, getGlobalDispatcher, setGlobalDispatcher } from 'undici';
import { expect, it, onTestFinished } from 'vitest';
import { ownServer, rejection } from '../support/harness.js';
import { api as axios } from './recipes/axios.js';
import { openai } from './recipes/openai.js';
import { api, query, queryClient } from './recipes/query.js';
import { supabase } from './recipes/supabase.js';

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

it('retries in one layer under openai', async () => {
  const { url, requests } = await serving(503);
  expect([(await rejection(complete(url))).status, requests.length]).toEqual([503, 3]);
});

it("sends a completion of 11 s once, whatever Node's own limit is", async () => {
  const usual = getGlobalDispatcher();
  setGlobalDispatcher(new Agent({ headersTimeout: 100 }));
  onTestFinished(() => setGlobalDispatcher(usual));
  const { url, requests } = await serving(json({ id: 'done' }, { delay: 11_000 }));
  expect([(await complete(url)).id, requests.length]).toEqual(['done', 1]);
});

it.each([503, 520, 'reset'])('retries %s in one layer under supabase', async (fault) => {
  const { url, requests } = await serving(fault);
  const { error } = await supabase(url, 'key').from('orders').select();
  expect([!!error, requests.length]).toEqual([true, 3]);
});

it('retries a GraphQL query in one layer under TanStack Query, and no mutation', async () => {
  const { url, requests } = await serving(503);
  const options = queryClient.defaultQueryOptions({ queryKey: ['a'], queryFn: () => query(url, '{ a }') });
  await rejection(queryClient.fetchQuery(options));
  expect([options.retry, requests.length]).toEqual([false, 3]);
  await rejection(api.post(url, { json: { query: 'mutation { a }' } }));
  expect(requests).toHaveLength(4);
});

it('retries a PUT under axios with the same body, and sends a POST once', async () => {
  const { url, requests } = await serving(503, 'reset', json({ id: 7 }), 503);
  expect((await axios.put(url, { a: 1 })).data).toEqual({ id: 7 });
  expect((await rejection(axios.post(url, { b: 2 }))).response.status).toBe(503);
  expect(requests.map(({ body }) => `${body}`)).toEqual(['{"a":1}', '{"a":1}', '{"a":1}', '{"b":2}']);
});
