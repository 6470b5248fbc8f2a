import { once } from 'node:events';
import express from 'express';
import fastify from 'fastify';
import { readReports } from 'resilient-client/receiver';
import { createReporter, memoryStore } from 'resilient-client/reporter';
import { describe, expect, it, onTestFinished } from 'vitest';
import { expressRoute, fastifyPlugin } from '../../examples/recipes/receivers.js';

const secret = btoa('s'.repeat(32));

async function serveExpress(save) {
  const server = express().set('env', 'test').post('/instances', expressRoute(secret, save)).listen(0, '127.0.0.1');
  await once(server, 'listening');
  onTestFinished(() => void server.close().closeAllConnections());
  return `http://127.0.0.1:${server.address().port}/instances`;
}

async function serveFastify(save) {
  const app = fastify({ forceCloseConnections: true }).register(fastifyPlugin(secret, save));
  onTestFinished(() => app.close());
  return `${await app.listen({ host: '127.0.0.1', port: 0 })}/instances`;
}

describe.each([
  ['Express', serveExpress],
  ['Fastify', serveFastify],
])('the recipe for %s', (_, serve) => {
  async function send(instances, options) {
    const saved = [];
    const url = await serve((reports) => saved.push(...reports.map(({ instance }) => instance)));
    const reporter = createReporter({ url, store: memoryStore(), sign: { secret }, logger: false, ...options });
    onTestFinished(() => reporter.close());
    await Promise.all(instances.map((instance) => reporter.report(instance)));
    await reporter.flush();
    return { saved, health: await reporter.health() };
  }

  it.each([false, true])('takes the largest reports, with batch: %s', async (batch) => {
    const instances = [2 ** 20 - 20, 200_000, 1].map((size) => ({ id: 1, text: 'x'.repeat(size) }));
    expect((await send(instances, { batch })).saved).toEqual(instances);
  });

  it('kills no report over a wrong secret', async () => {
    const { health } = await send([{ id: 1 }], { sign: { secret: btoa('t'.repeat(32)) } });
    expect(health).toMatchObject({ pending: 1, dead: 0, cause: 'HTTP 401' });
  });
});

it.each([(request) => request, (request) => request.raw])(
  'says what to change in a Fastify that parses the body',
  async (pick) => {
    const app = fastify().post('/', (request) => readReports(pick(request)));
    const response = await app.inject({ method: 'POST', url: '/', payload: { id: 1 } });
    expect([response.statusCode, response.json().message]).toEqual([500, expect.stringContaining("parseAs: 'buffer'")]);
  },
);
