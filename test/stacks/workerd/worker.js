import { createResilientClient } from 'resilient-client';

const create = (options) => createResilientClient({ backoff: '1ms 1ms', logger: false, ...options });
const clients = {
  plain: create({ baseUrl: 'http://127.0.0.1/', idempotencyKey: true }),
  limited: create({ concurrency: { limit: 1 }, timeout: false }),
  paced: create({ rate: { limit: 1, per: 200 } }),
};

export default {
  async fetch(request) {
    const { client, url, abandon } = Object.fromEntries(new URL(request.url).searchParams);
    const call = clients[client].get(url).text();
    if (!abandon) return new Response(await call.catch(String));
    // Answering ends this request, and workerd drops the call with it.
    await new Promise((wake) => setTimeout(wake, 100));
    return new Response('abandoned');
  },
};
