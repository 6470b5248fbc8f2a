import { subscribe, unsubscribe } from 'node:diagnostics_channel';
import { inspect } from 'node:util';
import { metrics, SpanKind, SpanStatusCode, trace } from '@opentelemetry/api';
import { MeterProvider, MetricReader } from '@opentelemetry/sdk-metrics';
import { InMemorySpanExporter, NodeTracerProvider, SimpleSpanProcessor } from '@opentelemetry/sdk-trace-node';
import { beforeEach, expect, it, onTestFinished } from 'vitest';
import { measureImport } from '../../bench/bundle-size.ts';
import { startPostgres } from '../../tools/local-postgres/server.ts';
import { createRetrier } from '../../src/index.ts';
import { otel } from '../../src/otel/index.ts';
import { postgresStore } from '../../src/reporter/postgres.ts';
import { onEachBackend } from '../support/backends.js';
import { freePort, given, ownServer, rejection, useServer } from '../support/harness.js';
import { describeWith, postgres } from '../support/programs.js';
import { reporterFor } from '../support/reporting.js';

const server = await useServer();
const exporter = new InMemorySpanExporter();
new NodeTracerProvider({ spanProcessors: [new SimpleSpanProcessor(exporter)] }).register();

class Reader extends MetricReader {
  async onShutdown() {}
  async onForceFlush() {}
}
let reader;
beforeEach(() => {
  exporter.reset();
  reader = new Reader();
  metrics.disable();
  metrics.setGlobalMeterProvider(new MeterProvider({ readers: [reader] }));
});

/** The points of each metric, by its name without the library's prefix. */
async function collect() {
  const all = (await reader.collect()).resourceMetrics.scopeMetrics.flatMap((scope) => scope.metrics);
  return Object.fromEntries(
    all.map(({ descriptor, dataPoints }) => [descriptor.name.replace('resilient_client.', ''), dataPoints]),
  );
}
const spansNamed = (pattern) => exporter.getFinishedSpans().filter(({ name }) => pattern.test(name));
const idOf = (span) => span.spanContext().spanId;

it('names an unknown method, and marks no 200 as an error though it is retried', async () => {
  const retryOn = { methods: ['PURGE'], when: ({ attempt }) => attempt < 2 };
  await given({ telemetry: otel(), retryOn }).client.fetch(server.route(200).url, { method: 'PURGE' });
  const attributes = { 'http.request.method': '_OTHER', 'http.request.method_original': 'PURGE' };
  expect(spansNamed(/^HTTP$/)).toMatchObject(Array(2).fill({ attributes, status: { code: SpanStatusCode.UNSET } }));
});

it('has a gauge for each base of failover', async () => {
  const [first, spare] = [await ownServer(), await ownServer()];
  first.at('*', [{ status: 429, headers: { 'retry-after': '60' } }]);
  await given({ telemetry: otel(), baseUrl: `${first.url}KEY/`, failover: [spare.url] }).client.fetch('a');
  const current = (await collect())['failover.state'].filter(({ value }) => value).map(({ attributes }) => attributes);
  expect(current).toEqual(
    [
      [first, 'failing'],
      [spare, 'ok'],
    ].map(([{ url }, state]) => ({
      'server.address': '127.0.0.1',
      'server.port': Number(new URL(url).port),
      'resilient_client.failover.state': state,
    })),
  );
});

it('gives a call a span with its waits, and nests its attempts', async () => {
  const route = server.route(503, 200);
  const { client } = given({ telemetry: otel(), label: 'orders', backoff: '5ms 5ms' });
  await client.get(route.url);
  const [[call], attempts] = [spansNamed(/^call orders$/), spansNamed(/^GET$/)];
  expect(call).toMatchObject({
    attributes: { 'resilient_client.result': 'succeeded', 'resilient_client.attempts': 2 },
    events: [{ name: 'resilient_client.wait', attributes: { 'resilient_client.wait.ms': 5 } }],
  });
  expect(attempts).toMatchObject([
    {
      kind: SpanKind.CLIENT,
      status: { code: SpanStatusCode.ERROR },
      attributes: { 'error.type': '503', 'url.full': route.url },
    },
    { attributes: { 'http.request.resend_count': 1, 'http.response.status_code': 200, 'server.address': '127.0.0.1' } },
  ]);
  expect(attempts.map(({ parentSpanContext }) => parentSpanContext.spanId)).toEqual([idOf(call), idOf(call)]);
  expect(route.requests.map(({ headers }) => headers.traceparent.split('-')[2])).toEqual(attempts.map(idOf));
});

it("gives each attempt's span the base that it went to", async () => {
  const routes = [server.at('/eu/a', [503]), server.at('/us/a', [200])];
  await given({ telemetry: otel(), baseUrl: `${server.url}eu/`, failover: [`${server.url}us/`] }).client.get('a');
  expect(spansNamed(/^GET$/).map(({ attributes }) => attributes['url.full'])).toEqual(routes.map(({ url }) => url));
});

it('makes no second client span where fetch is instrumented', async () => {
  const instrument = () => trace.getTracer('undici').startSpan('instrumented', { kind: SpanKind.CLIENT }).end();
  subscribe('undici:request:create', instrument);
  onTestFinished(() => void unsubscribe('undici:request:create', instrument));
  await given({ telemetry: otel() }).client.fetch(server.route(503, 200).url);
  const clientSpans = exporter.getFinishedSpans().filter(({ kind }) => kind === SpanKind.CLIENT);
  const attempts = spansNamed(/^attempt$/);
  expect(clientSpans.map(({ parentSpanContext }) => parentSpanContext.spanId)).toEqual(attempts.map(idOf));
  expect(attempts.map(({ attributes }) => attributes['http.request.resend_count'])).toEqual([undefined, 1]);
});

it('records breaker changes and the final reason, counts by label, and holds no secret', async () => {
  const route = server.route('reset');
  const options = {
    label: 'orders',
    headers: { authorization: 'hunter2' },
    breaker: { failures: 3, resetTimeout: '1h' },
  };
  const { client } = given({ telemetry: otel(), ...options });
  for (let call = 0; call < 2; call++) await rejection(client.fetch(`${route.url}?token=hunter2`));
  const calls = spansNamed(/^call/);
  expect(calls.map(({ attributes, status }) => [attributes['resilient_client.reason'], status.code])).toEqual([
    ['attempts', SpanStatusCode.ERROR],
    ['circuit-open', SpanStatusCode.ERROR],
  ]);
  expect(calls[0].events.at(-1).attributes).toEqual({ 'resilient_client.breaker.state': 'open' });
  const points = await collect();
  expect([points.calls.length, points.attempts]).toMatchObject([
    2,
    [{ value: 3, attributes: { 'resilient_client.label': 'orders' } }],
  ]);
  expect(points['breaker.state'].find(({ value }) => value).attributes['resilient_client.breaker.state']).toBe('open');
  expect(inspect(points, { depth: 9 })).not.toMatch(/hunter2|127\.0/);
  const recorded = exporter
    .getFinishedSpans()
    .map(({ name, attributes, events, status }) => [name, attributes, events, status]);
  expect(JSON.stringify(recorded)).not.toContain('hunter2');
});

it('traces a function, whose own spans nest under its attempt', async () => {
  const retrier = createRetrier({ telemetry: otel(), backoff: '1ms', label: 'charge', logger: false });
  await retrier.run(({ attempt }) => {
    trace.getTracer('app').startSpan('query').end();
    if (attempt === 1) throw new RangeError('hunter2');
  });
  const attempts = spansNamed(/^attempt$/);
  expect(spansNamed(/^query$/).map(({ parentSpanContext }) => parentSpanContext.spanId)).toEqual(attempts.map(idOf));
  expect(attempts[0].attributes).toEqual({ 'resilient_client.attempt': 1, 'error.type': 'RangeError' });
});

onEachBackend((open) => {
  it('counts tries, shows the state, and takes a delay for no lateness', async () => {
    const route = server.route(({ body }) => JSON.parse(body).status);
    const { reporter } = await open(route, { name: 'runs', telemetry: otel() });
    await reporter.report({ id: 'reminder' }, { delay: '1h' });
    await reporter.report({ id: 1, status: 200 }, { delay: 1500 });
    await reporter.report({ id: 2, status: 400 });
    await expect.poll(reporter.stats).toMatchObject({ pending: 1 });
    expect(await collect()).toMatchObject({
      'outbox.oldest_age': [{ value: 0 }],
      'outbox.delivery.duration': [{ value: { count: 1, sum: expect.toSatisfy((seconds) => seconds < 1.4) } }],
    });
    await reporter.report({ id: 3, status: 503 });
    await expect.poll(reporter.health).toMatchObject({ state: 'retrying' });
    const valuesBy = (points, name) =>
      Object.fromEntries(points.map(({ attributes, value }) => [attributes[name], value]));
    await expect
      .poll(async () => valuesBy((await collect())['outbox.tries'], 'resilient_client.result'))
      .toEqual({ delivered: 1, dead: 1, failed: 1 });
    const all = await collect();
    expect(valuesBy(all['outbox.state'], 'resilient_client.outbox.state')).toEqual({
      ok: 0,
      retrying: 1,
      paused: 0,
      stalled: 0,
    });
    expect(all['outbox.oldest_age'][0].value).toSatisfy((seconds) => seconds > 0 && seconds < 1.4);
  });

  it('links a delivery to the request that made the report, after a restart, and measures the backlog', async () => {
    const route = server.route(({ body }) => (JSON.parse(body).id === 'bad' ? 422 : 503));
    const { reporter, reopen } = await open(route, { name: 'runs', telemetry: otel() });
    const request = await trace
      .getTracer('app')
      .startActiveSpan('request', (span) => reporter.report({ id: 1 }).then(() => span));
    await reporter.report({ id: 'bad' });
    await reporter.flush();
    expect(await collect()).toMatchObject({
      'outbox.pending': [{ value: 1, attributes: { 'messaging.destination.name': 'runs' } }],
      'outbox.dead_letters': [{ value: 1 }],
      'outbox.oldest_age': [{ value: expect.toSatisfy((seconds) => seconds > 0) }],
    });
    await reporter.close();
    exporter.reset();
    route.script(200);
    reopen({ telemetry: otel() });
    await expect
      .poll(() => spansNamed(/^deliver runs$/))
      .toMatchObject([
        {
          kind: SpanKind.CONSUMER,
          attributes: { 'messaging.message.id': route.requests[0].headers['idempotency-key'] },
          links: [{ context: { traceId: request.spanContext().traceId, spanId: idOf(request) } }],
        },
      ]);
  });
});

it.each([
  ['createResilientClient', 'resilient-client'],
  ['createReporter', 'resilient-client/reporter'],
])('puts none of itself in a bundle of %s', async (name, from) => {
  const { modules } = await measureImport(name, from);
  expect([modules.length > 10, modules.filter((id) => /otel|opentelemetry/.test(id))]).toEqual([true, []]);
});

it('makes the client span and the header itself where a listener on the channel makes neither', async () => {
  const logRequest = () => trace.getActiveSpan();
  subscribe('undici:request:create', logRequest);
  onTestFinished(() => void unsubscribe('undici:request:create', logRequest));
  const route = server.route(503, 200);
  await given({ telemetry: otel() }).client.fetch(route.url);
  const spans = spansNamed(/^GET$/);
  expect(spans).toMatchObject([
    { kind: SpanKind.CLIENT, attributes: { 'error.type': '503' } },
    { kind: SpanKind.CLIENT, attributes: { 'http.response.status_code': 200 } },
  ]);
  expect(route.requests.map(({ headers }) => headers.traceparent.split('-')[2])).toEqual(spans.map(idOf));
});

it('counts no error for an abort or a hedged request that lost, and names a refused connection', async () => {
  const { client } = given({ telemetry: otel(), maxAttempts: 1 });
  await rejection(client.fetch(server.route('hang').url, { signal: AbortSignal.timeout(20) }));
  await client.fetch(server.route('hang', 200).url, { policy: { hedge: { after: 50 } } });
  await rejection(client.fetch(`http://127.0.0.1:${await freePort()}/`));
  const counts = (await collect()).attempts.map(({ attributes, value }) => [attributes['error.type'] ?? 'none', value]);
  expect(Object.fromEntries(counts)).toEqual({ none: 3, ECONNREFUSED: 1 });
});

it('has a gauge of the dead letters that are not superseded', async () => {
  const { reporter } = reporterFor(server.route(422, 200), { telemetry: otel() });
  await reporter.report({ id: 1 });
  await reporter.flush();
  expect((await collect())['outbox.unresolved']).toMatchObject([{ value: 1 }]);
  await reporter.report({ id: 1 });
  await reporter.flush();
  expect(await collect()).toMatchObject({ 'outbox.unresolved': [{ value: 0 }], 'outbox.dead_letters': [{ value: 1 }] });
});

describeWith(postgres, 'Postgres', () => {
  it('shows a queue as stalled while its database is down', { tags: ['slow'] }, async () => {
    const database = await startPostgres();
    onTestFinished(database.stop);
    const store = postgresStore({ connection: database.url });
    const { reporter } = reporterFor(server.route(200), { store, telemetry: otel(), stalled: { after: '1s' } });
    const state = async () =>
      (await collect())['outbox.state'].find(({ value }) => value).attributes['resilient_client.outbox.state'];
    await reporter.stats();
    expect(await state()).toBe('ok');
    await database.crash();
    await expect.poll(state, { interval: 200 }).toBe('stalled');
    await database.start();
    await expect.poll(state, { interval: 200 }).toBe('ok');
  });
});
