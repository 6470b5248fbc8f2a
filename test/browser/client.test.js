import { afterAll, beforeAll, expect, it } from 'vitest';
import { launchChromium, OPEN_CORS, openPage, servePage } from '../support/browser.js';
import { ownServer, useServer } from '../support/harness.js';
import { chromium, describeWith } from '../support/programs.js';

const home = await useServer();
const away = await useServer({ cors: OPEN_CORS });

describeWith(chromium, 'the client in Chromium', () => {
  let browser, page;
  beforeAll(async () => {
    browser = await launchChromium();
    page = await openPage(browser, await servePage(home));
    await page.evaluate(() => {
      globalThis.quick = (options) => lib.createResilientClient({ backoff: lib.none(), logger: false, ...options });
    });
  });
  afterAll(() => browser.close());

  /** Makes one call in the page, and tells how it went. */
  const call = (url, options, init) =>
    page.evaluate(
      async ([url, options, init]) => {
        const delays = [];
        const client = quick({ ...options, listeners: { onRetry: ({ delay }) => delays.push(delay) } });
        const result = await client.fetch(url, init).then(
          (response) => response.text().then(() => response.status),
          (error) => error.name,
        );
        return { result, delays, attempts: Object.values(client.stats())[0].attempts };
      },
      [url, options, init],
    );

  it('resolves relative URLs and baseUrls against the page', async () => {
    home.at('/api/a', [503]);
    expect(await call('api/a', { endpoints: { '/api/*': { maxAttempts: 2 } } })).toMatchObject({ result: 503 });
    expect(await call('a', { baseUrl: '/api/' })).toMatchObject({ result: 503, attempts: 3 });
  });

  it('can be the global fetch', async () => {
    const route = home.route(503, 200);
    const status = await page.evaluate(async (url) => {
      const original = fetch;
      globalThis.fetch = quick().fetch;
      return (await window.fetch(url).finally(() => (globalThis.fetch = original))).status;
    }, route.url);
    expect([status, route.requests.length]).toEqual([200, 2]);
  });

  it('retries statuses, resets, timeouts and cut bodies across origins', async () => {
    expect(await call(away.route('reset').url)).toMatchObject({ result: 'TypeError', attempts: 3 });
    const route = away.route(503, 'hang', 'cut', 200);
    expect(await call(route.url, { maxAttempts: 4, timeout: 500, readBody: true })).toMatchObject({
      result: 200,
      attempts: 4,
    });
  });

  it.each([{}, { cache: 'no-cache' }, { cache: 'no-store' }])(
    "sends a hedged request past the cache's lock on the request that hangs, with no preflight: %j",
    async (init) => {
      const closed = await ownServer({ cors: { 'access-control-allow-origin': '*' } });
      const route = closed.route('hang', 200);
      // The lock is held for 20 s, and the deadline would end the hedged request's wait for it.
      const options = { hedge: { after: 100 }, timeout: false, deadline: 10_000 };
      expect(await call(route.url, options, init)).toMatchObject({ result: 200 });
      expect(route.requests.map(({ method }) => method)).toEqual(['GET', 'GET']);
    },
  );

  it('does not retry a bad request', async () => {
    expect(await call('http://', {})).toMatchObject({ result: 'TypeError', attempts: 1 });
    expect(await call(away.url, {}, { body: 'x' })).toMatchObject({ result: 'TypeError', attempts: 1 });
  });

  it('obeys Retry-After across origins only if the server exposes it', async () => {
    const steps = [{ status: 429, headers: { 'retry-after': '0' } }, 200];
    const closed = await ownServer({ cors: { 'access-control-allow-origin': '*' } });
    expect((await call(away.route(...steps).url, { backoff: '7ms' })).delays).toEqual([0]);
    expect((await call(closed.route(...steps).url, { backoff: '7ms' })).delays).toEqual([7]);
  });

  it('can send an idempotency key across origins only if the preflight allows it', async () => {
    const closed = await ownServer({ cors: { 'access-control-allow-origin': '*' } });
    const [allowed, refused] = [away.route(503, 200), closed.route(200)];
    const post = (route) => call(route.url, { idempotencyKey: true }, { method: 'POST' });
    expect([(await post(allowed)).result, (await post(refused)).result, refused.requests]).toEqual([
      200,
      'TypeError',
      [],
    ]);
    expect(new Set(allowed.requests.map(({ headers }) => headers['idempotency-key'].length))).toEqual(new Set([36]));
  });

  it('takes an opaque response for an answer', async () => {
    expect(await call(away.route(503).url, {}, { mode: 'no-cors' })).toMatchObject({ result: 0, attempts: 1 });
  });

  it.each(['init', 'Request', 'ky'])('sends the same form on every attempt, given by %s', async (way) => {
    const route = away.route(503, 200);
    await page.evaluate(
      async ([url, way]) => {
        const body = new FormData();
        body.set('file', new Blob(['héllo']), 'a.txt');
        const init = { method: 'PUT', body };
        await (way === 'ky'
          ? quick().put(url, { body })
          : way === 'init'
            ? quick().fetch(url, init)
            : quick().fetch(new Request(url, init)));
      },
      [route.url, way],
    );
    const [first, second] = route.requests;
    expect(second.body).toEqual(first.body);
    expect(await (await new Response(second.body, { headers: second.headers }).formData()).get('file').text()).toBe(
      'héllo',
    );
  });

  it('stops a body on abort, after garbage collection', async () => {
    const route = away.route('stall');
    const name = await page.evaluate(async (url) => {
      const stop = new AbortController();
      const reading = quick()
        .fetch(url, { signal: stop.signal })
        .then((response) => response.text());
      for (let round = 0; round < 10; round++) await new Promise((wake) => setTimeout(wake, 20)).then(() => gc());
      stop.abort();
      return reading.catch((error) => error.name);
    }, route.url);
    expect(name).toBe('AbortError');
    await expect.poll(() => route.requests[0].dropped).toBe(true);
  });

  it('fails over with the body of a Request', async () => {
    const [first, second] = [home.at('/eu/a', [503]), away.at('/us/a', [200])];
    const options = { baseUrl: '/eu/', failover: [`${away.url}us/`] };
    await page.evaluate(
      (options) =>
        quick(options)
          .put('a', { json: [1] })
          .text(),
      options,
    );
    expect([first, second].map(({ requests }) => `${requests[0].body}`)).toEqual(['[1]', '[1]']);
  });

  it.each(['GET', 'POST'])('has one %s wait for a base that hangs, and goes back to it', async (method) => {
    const [first, second] = [await ownServer({ cors: OPEN_CORS }), await ownServer({ cors: OPEN_CORS })];
    const routes = [first.at('*', ['hang']), second.at('*', [200])];
    await page.evaluate(
      ([baseUrl, spare, method]) => {
        // Each call comes 6 s after the last, by the client's clock.
        let skipped = 0;
        const clock = {
          now: () => Date.now() + skipped,
          setTimeout: (...args) => setTimeout(...args),
          clearTimeout: (timer) => clearTimeout(timer),
        };
        const client = quick({ baseUrl, failover: [spare], clock, timeout: false });
        globalThis.callLater = (ms = 20_000) => {
          skipped += 6000;
          return client.fetch('a', { method, signal: AbortSignal.timeout(ms) }).then(
            ({ url }) => url,
            ({ name }) => name,
          );
        };
      },
      [first.url, second.url, method],
    );
    expect(await page.evaluate(() => callLater(300))).toBe('TimeoutError');
    for (let call = 0; call < 3; call++) expect(await page.evaluate(() => callLater())).toBe(`${second.url}a`);
    await expect
      .poll(() => routes[0].requests.map((one) => one.method).slice(1))
      .toEqual(Array(3).fill(method === 'GET' ? 'GET' : 'HEAD'));
    routes[0].script(200);
    await expect.poll(() => page.evaluate(() => callLater())).toBe(`${first.url}a`);
  });

  it("takes no answer from the browser's cache for a sign that a base works", async () => {
    const [first, second] = [await ownServer({ cors: OPEN_CORS }), await ownServer({ cors: OPEN_CORS })];
    const config = first.at('/config', [{ headers: { 'cache-control': 'max-age=3600' } }]);
    first.at('/orders', [503]);
    second.at('*', [200]);
    const statuses = await page.evaluate(
      async (options) => {
        const { fetch } = quick(options);
        const all = [];
        for (let round = 0; round < 5; round++) {
          await (await fetch('config')).text();
          all.push((await fetch('orders', { method: 'POST' })).status);
        }
        return all;
      },
      { baseUrl: first.url, failover: [second.url] },
    );
    expect(config.requests).toHaveLength(1);
    expect(statuses).toEqual([503, 503, 503, 200, 200]);
  });

  it('opens the breaker', async () => {
    const name = await page.evaluate(async (url) => {
      const client = quick({ breaker: { failures: 3 } });
      await client.fetch(url);
      return client.get(url).catch((error) => error.name);
    }, away.route(503).url);
    expect(name).toBe('CircuitOpenError');
  });
});
