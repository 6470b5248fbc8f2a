import { readFileSync } from 'node:fs';
import { afterAll, beforeAll, expect, it, onTestFinished } from 'vitest';
import { launchChromium, openPage, servePage } from '../support/browser.js';
import { ownServer, root, sleep } from '../support/harness.js';
import { chromium, describeWith } from '../support/programs.js';

const manual = readFileSync(`${root}docs/browser.md`, 'utf8');
const CORS_LISTS = Object.fromEntries(
  [...manual.matchAll(/^(Access-Control-.*): (.*)/gm)].map((line) => line.slice(1)),
);

describeWith(chromium, 'a web app on the full client in Chromium', () => {
  let browser;
  beforeAll(async () => void (browser = await launchChromium()));
  afterAll(() => browser.close());

  /** Ann is signed in. The backend's refresh tokens work once, and `expire` ends her token. */
  async function openApp() {
    const server = await ownServer();
    const state = { version: 1, expired: false };
    const refresh = server.at('/api/refresh', [
      ({ body }) => {
        if (`${body}` !== `refresh-${state.version}`) return 401;
        state.expired = false;
        const version = ++state.version;
        return { body: JSON.stringify({ token: `ann-${version}`, refreshToken: `refresh-${version}` }), delay: 50 };
      },
    ]);
    const isValid = ({ authorization }) => authorization === `Bearer ann-${state.version}` && !state.expired;
    const orders = server.at('/api/orders/7', [({ headers }) => (isValid(headers) ? { body: '{"id":7}' } : 401)]);
    const context = await browser.newContext();
    onTestFinished(() => context.close());
    const url = await servePage(server, 'test/stacks/full-client-app/page.js');
    const page = await openPage(context, url);
    await page.evaluate(() => setSession({ user: 'ann', token: 'ann-1', refreshToken: 'refresh-1' }));
    return { server, context, page, url, refresh, orders, expire: () => (state.expired = true) };
  }

  const getOrder = (page) => page.evaluate(() => api.fetch('orders/7').then(({ status }) => status));

  it('renews once for three tabs, time after time', async () => {
    const { context, page, url, refresh, expire } = await openApp();
    const tabs = [page, await openPage(context, url), await openPage(context, url)];
    for (let round = 1; round <= 20; round++) {
      expire();
      expect([await Promise.all(tabs.map(getOrder)), refresh.requests.length]).toEqual([[200, 200, 200], round]);
    }
  });

  it("gives the caller its 401 when renew's own request gets one, and names the fetch to use", async () => {
    const { page, refresh, expire } = await openApp();
    expire();
    refresh.script(401);
    const seen = await page.evaluate(async () => {
      const lines = [];
      const logger = { error: (line) => lines.push(line) };
      const given = await api.fetch('orders/7', { policy: { timeout: false, logger } });
      const renew = () => Promise.resolve().then(() => client.post('refresh'));
      const client = api.extend({ auth: { renew }, timeout: 1500, logger });
      return [given.status, (await client.fetch('orders/7')).status, lines];
    });
    expect(seen).toEqual([
      401,
      401,
      [expect.stringMatching(/refresh got HTTP 401/), expect.stringMatching(/the fetch/)],
    ]);
  });

  it('renews again after a 503', async () => {
    const { page, refresh, expire } = await openApp();
    expire();
    await page.route('**/refresh', (route) => route.fulfill({ status: 503 }), { times: 1 });
    expect([await getOrder(page), refresh.requests.length]).toEqual([200, 1]);
  });

  it('has two tabs take the lock from one that is frozen in its renewal, and renew once', async () => {
    const { context, page, url, refresh, expire } = await openApp();
    const others = [await openPage(context, url), await openPage(context, url)];
    expire();
    // In a frozen tab, no timer fires.
    await page.evaluate(async () => {
      const clock = { now: Date.now, setTimeout() {}, clearTimeout() {} };
      await new Promise((begun) => {
        const renew = () => new Promise(() => begun());
        void api.extend({ clock, auth: { renew } }).fetch('orders/7');
      });
    });
    expect([await Promise.all(others.map(getOrder)), refresh.requests.length]).toEqual([[200, 200], 1]);
  }, 60_000);

  it('has 150 queued calls wait for a renew that calls the client after an await', async () => {
    const { page, refresh, expire } = await openApp();
    expire();
    const statuses = await page.evaluate(async () => {
      async function renew() {
        await new Promise((resolve) => setTimeout(resolve, 10));
        setSession(await client.post('refresh', { body: session().refreshToken }).json());
      }
      const auth = { token: () => session().token, renew };
      const client = api.extend({ auth, timeout: 3000, rate: { limit: 10, per: 300 } });
      return Promise.all(Array.from({ length: 150 }, async () => (await client.fetch('orders/7')).status));
    });
    expect([statuses, refresh.requests.length]).toEqual([Array(150).fill(200), 1]);
  });

  it('renews a cookie of another origin', async () => {
    const { page, server } = await openApp();
    const cors = { 'access-control-allow-origin': server.url.slice(0, -1), 'access-control-allow-credentials': 'true' };
    const away = await ownServer({ cors });
    away.at('/refresh', [{ headers: { 'set-cookie': 'id=new' } }]);
    away.at('/orders', [({ headers }) => (headers.cookie === 'id=new' ? 200 : 401)]);
    expect(await page.evaluate(async (url) => (await withCookies(url)('orders')).status, away.url)).toBe(200);
  });

  it("sends neither Ann's write nor her reports as Bob, and delivers the reports when she is back", async () => {
    const { page, server, orders } = await openApp();
    const runs = server.at('/api/runs', [503]);
    orders.script({ status: 401, delay: 300 });
    const status = await page.evaluate(async () => {
      const reporter = reporterFor('ann');
      await reporter.report({ id: 1 });
      const write = api.fetch('orders/7', { method: 'POST' });
      await new Promise((resolve) => setTimeout(resolve, 100));
      await signOut(reporter);
      setSession({ user: 'bob', token: 'bob-1' });
      // As a tab would, that has not heard of the change.
      await (globalThis.other = reporterFor('ann')).flush();
      return (await write).status;
    });
    expect([status, orders.requests.length]).toEqual([401, 1]);
    runs.script(200);
    const left = await page.evaluate(() => (setSession({ user: 'ann', token: 'ann-1' }), other.flush()));
    expect(left).toMatchObject({ pending: 0, dead: 0 });
    expect(new Set(runs.requests.map(({ headers }) => headers.authorization))).toEqual(new Set(['Bearer ann-1']));
  });

  it('uploads over HTTP/1.1 with progress, a token and a retry', async () => {
    const { server, page } = await openApp();
    const files = server.at('/api/files/1', [{ status: 503, headers: { 'retry-after': '0' } }, 204]);
    const seen = await page.evaluate(async () => {
      const shares = [];
      const { status } = await upload(api, 'files/1', new Blob([new Uint8Array(2e6)]), (share) => shares.push(share));
      return { status, lastShare: shares.at(-1) };
    });
    expect(seen).toEqual({ status: 204, lastShare: 1 });
    expect(files.requests.map(({ body }) => body.length)).toEqual([2e6, 2e6]);
    expect(files.requests.map(({ headers }) => headers.authorization)).toEqual(['Bearer ann-1', 'Bearer ann-1']);
  });

  it('waits while offline', async () => {
    const { page, context, orders } = await openApp();
    await context.setOffline(true);
    const calls = page.evaluate(() =>
      Promise.all(['GET', 'POST'].map(async (method) => (await api.fetch('orders/7', { method })).status)),
    );
    await sleep(3500);
    await context.setOffline(false);
    expect([await calls, orders.requests.length]).toEqual([[200, 200], 2]);
  });

  it('retries in one layer under TanStack Query, whose cancel ends the request', async () => {
    const { page, orders } = await openApp();
    orders.script(503, 503, 503, 503, 'hang');
    const load = () => page.evaluate(() => queryClient.fetchQuery(orderQuery(7)).catch(({ name }) => name));
    expect([await load(), orders.requests.length]).toEqual(['HTTPError', 4]);
    const loading = load();
    await expect.poll(() => orders.requests).toHaveLength(5);
    await Promise.all([loading, page.evaluate(() => queryClient.cancelQueries())]);
    await expect.poll(() => orders.requests[4].dropped).toBe(true);
  });

  it('gives the reader the true cause of a body that fails, and logs a resume that does', async () => {
    const { page, orders } = await openApp();
    orders.script('stall', { fault: 'cut', headers: { etag: '"1"' } }, 404);
    const seen = await page.evaluate(async () => {
      const lines = [];
      const read = async (policy) => (await api.fetch('orders/7', { policy })).text().catch((error) => `${error}`);
      const logger = { error: (line) => lines.push(line) };
      return [await read({ idleTimeout: 200 }), await read({ resume: true, logger }), ...lines];
    });
    expect(seen).toEqual([/^TimeoutError/, /HTTP 404/, /HTTP 404/].map((text) => expect.stringMatching(text)));
  });

  it("reads and sends every header across origins, with the manual's CORS lists", async () => {
    const { page } = await openApp();
    const away = await ownServer({ cors: { 'access-control-allow-origin': '*', ...CORS_LISTS } });
    const date = 'Mon, 01 Jan 2024 00:00:00 GMT';
    const asking = [
      { 'retry-after': '0' },
      { 'retry-after': date, date },
      { 'retry-after-ms': '5' },
      { ratelimit: '"a";r=0;t=1' },
      { 'x-ratelimit-retry-after': '0' },
      ...['ratelimit-*', 'x-ratelimit-*', 'x-rate-limit-*', 'x-ratelimit-*-requests', 'x-ratelimit-*-tokens'].map(
        (name) => ({ [name.replace('*', 'remaining')]: '0', [name.replace('*', 'reset')]: '1' }),
      ),
      { 'x-should-retry': 'false' },
      { 'stripe-should-retry': 'false' },
    ].map((headers) => away.route({ status: 503, headers }, 200).url);
    const file = away.route(
      { fault: 'cut', body: 'ab', headers: { etag: '"1"' } },
      { status: 206, body: 'ab'.padEnd(102), headers: { etag: '"1"', 'content-range': 'bytes 0-101/102' } },
    );
    const runs = away.route(200);
    const seen = await page.evaluate(
      async ([baseUrl, asking, file, url]) => {
        const options = { baseUrl, idempotencyKey: true, auth: { token: () => 'a' }, logger: false };
        // A header that is hidden would leave the backoff in place, which does not fit.
        const client = createResilientClient({ ...options, backoff: '1h', deadline: '5s' });
        const reasons = await Promise.all(
          asking.map((one) => new Promise((done) => client.fetch(one, { policy: { listeners: { onEnd: done } } }))),
        );
        const { length } = await client.get(file, { policy: { resume: true, backoff: '1ms' } }).text();
        const reporter = createReporter({ url, client, sign: { secret: 'whsec_' + btoa('x'.repeat(32)) } });
        await reporter.report({ id: 1 });
        return [reasons.map(({ failure }) => failure?.reason), length, (await reporter.close()).pending];
      },
      [away.url, asking, file.url, runs.url],
    );
    expect(seen).toEqual([[...Array(10), 'not-retryable', 'not-retryable'], 102, 0]);
    expect(runs.requests[0].headers).toHaveProperty('webhook-signature');
  });
});
