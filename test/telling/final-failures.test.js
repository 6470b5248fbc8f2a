import { inspect } from 'node:util';
import { describe, expect, it, onTestFinished } from 'vitest';
import { describeCause } from '../../src/engine/observers/failure-log.ts';
import { createResilientClient, none, retry } from '../../src/index.ts';
import { createReporter, memoryStore, OutboxError } from '../../src/reporter/node.ts';
import { freePort, observed, ownServer } from '../support/harness.js';

const SECRETS = { token: 'token-hunter2', key: 'key-hunter2', query: 'query-hunter2', client: 'client-hunter2' };
const PATH = `runs/1?signature=${SECRETS.query}`;

/** The backend repeats every secret that it is given. */
const echoing =
  (status) =>
  ({ url, headers, body }) => ({ status, body: `No: ${url} ${headers.authorization} ${headers['x-key']} ${body}` });

async function askTokenEndpoint({ fetch }) {
  const response = await fetch('token', { method: 'POST', body: `client_secret=${SECRETS.client}` });
  throw new Error(`The token endpoint answered ${await response.text()}`);
}

const throwing = (message) => () => Promise.reject(new Error(message));

/**
 * Each way to fail. `call` is what is told of one call of a client, as its log lines and its alerts. `report` is the log
 * lines of the client within `send`, beside the reporter's one line and one alert. `cause` is in all that is told.
 */
const WAYS = {
  'a 200': { answer: 200, call: [0, 0], isDelivered: true },
  'a 304': { answer: 304, call: [0, 0], inSend: 0, reportCause: /redirect|304/ },
  'a 404': { answer: 404, call: [0, 0], inSend: 0, cause: /404/ },
  'a 422': { answer: 422, call: [0, 0], inSend: 0, cause: /422/ },
  'a 401 under failOn': { answer: 401, policy: { failOn: ['4xx'] }, cause: /401/ },
  'a 429': { answer: 429, cause: /429/ },
  'a 501': { answer: 501, cause: /501/ },
  'a 503': { answer: 503, cause: /503/ },
  'a timeout': { answer: 'hang', policy: { timeout: 50 }, cause: /No answer within 50ms/ },
  'a refused connection': { isDown: true, cause: /ECONNREFUSED/ },
  'a refused renewal': {
    answer: 401,
    tokenAnswer: 400,
    renew: askTokenEndpoint,
    call: [1, 0],
    cause: /token was not renewed: POST \S+\/token got HTTP 400/,
    retryCause: /401/,
  },
  'a refused renewal under failOn': {
    answer: 401,
    tokenAnswer: 401,
    renew: askTokenEndpoint,
    policy: { failOn: [401] },
    cause: /token was not renewed: POST \S+\/token got HTTP 401/,
    retryCause: /401/,
  },
  'a renew that throws': {
    answer: 401,
    renew: throwing(`The vault has no successor of ${SECRETS.token}`),
    policy: { failOn: [401] },
    cause: /token was not renewed: auth.renew threw Error: The vault has no successor of …/,
    retryCause: /401/,
  },
  'a token endpoint that is down': {
    answer: 401,
    tokenAnswer: 503,
    renew: askTokenEndpoint,
    cause: /could not be renewed.*POST \S+\/token got HTTP 503/,
  },
  'a hook': {
    policy: { beforeAttempt: throwing('No tenant') },
    cause: /No tenant/,
    reportCause: /No tenant|Getting credentials/,
  },
  'an open breaker': {
    answer: 503,
    policy: { breaker: { failures: 1, resetTimeout: '1h' } },
    isPrimed: true,
    cause: /circuit breaker is open/,
  },
};

async function setUp({ answer = 200, tokenAnswer = 200, isDown, isPrimed, renew, policy }) {
  const server = await ownServer();
  server.at('/token', [echoing(tokenAnswer)]);
  server.at('*', [answer === 'hang' || answer === 304 ? answer : echoing(answer)]);
  const seen = observed();
  const client = createResilientClient({
    baseUrl: isDown ? `http://127.0.0.1:${await freePort()}/` : server.url,
    headers: { 'x-key': SECRETS.key },
    auth: { token: () => SECRETS.token, renew },
    backoff: none(),
    owner: 'platform',
    endpoints: { '/runs/:id': { owner: 'payments' } },
    ...seen.options,
    ...policy,
  });
  if (isPrimed) await client.fetch(PATH, { policy: { logger: false, alert: false } });
  return { client, ...seen };
}

function expectTold({ lines, warnings, alerts }, [lineCount, alertCount], cause, owner) {
  expect(lines).toEqual(Array(lineCount).fill(cause && expect.stringMatching(cause)));
  expect(alerts.map(describeCause)).toEqual(Array(alertCount).fill(cause && expect.stringMatching(cause)));
  expect(alerts.map((failure) => failure.owner)).toEqual(Array(alertCount).fill(owner));
  if (alertCount) expect(lines.at(-1)).toContain(`owner: ${owner}`);
  expect(warnings).toEqual([]);
  expect(inspect([lines, alerts], { depth: 9 }) + JSON.stringify(alerts)).not.toContain('hunter2');
}

/** Makes one report, whose first failure is its last. Gives what the store then holds. */
async function reportOnce(options) {
  const reporter = createReporter({ name: 'runs', store: memoryStore(), backoff: none({ maxRetries: 0 }), ...options });
  onTestFinished(() => reporter.close({ timeout: 0 }));
  await reporter.report({ id: 1 });
  await expect.poll(() => reporter.flush()).toMatchObject({ pending: 0 });
  return JSON.stringify([await Array.fromAsync(reporter.deadLetters()), await reporter.health()]);
}

const ignore = () => {};

describe.each(Object.entries(WAYS))('%s', (_, way) => {
  const { call = [1, 1], inSend = 1, isDelivered, cause, reportCause = cause, retryCause = reportCause } = way;
  const once = isDelivered ? 0 : 1;

  it('through fetch', async () => {
    const seen = await setUp(way);
    await seen.client.fetch(PATH, { method: 'PUT' }).catch(ignore);
    expectTold(seen, call, cause, 'payments');
  });

  it('through a ky method', async () => {
    const seen = await setUp(way);
    await seen.client.put(PATH).text().catch(ignore);
    expectTold(seen, call, cause, 'payments');
  });

  it('through retry, around a client that tells nothing', async () => {
    const { client, options, ...seen } = await setUp({
      ...way,
      policy: { ...way.policy, logger: false, alert: false },
    });
    await retry(() => client.put(PATH), { ...options, backoff: none(), owner: 'billing' }).catch(ignore);
    expectTold(seen, [once, once], retryCause, 'billing');
  });

  it("through a reporter by url, with its client's owner and alert", async () => {
    const { client, options, ...seen } = await setUp(way);
    expect(await reportOnce({ url: PATH, client, logger: options.logger })).not.toContain('hunter2');
    expectTold(seen, [once, once], reportCause, 'payments');
  });

  it('through a reporter by send, whose client logs its own call and alerts nobody', async () => {
    const { client, options, ...seen } = await setUp(way);
    const send = (_report, { signal }) => client.put(PATH, { signal });
    expect(await reportOnce({ send, ...options, owner: 'billing' })).not.toContain('hunter2');
    expectTold(seen, [once && once + inSend, once], reportCause, 'billing');
  });
});

it.each(['url', 'send'])('tells of a dead store once, through a reporter by %s', async (path) => {
  const { client, options, ...seen } = await setUp({});
  const refuse = () => Promise.reject(new OutboxError('unavailable', 'The disk is gone'));
  const notices = [];
  const reporter = createReporter({
    ...(path === 'url' ? { url: PATH, client } : { send: () => client.put(PATH), owner: 'payments' }),
    name: 'runs',
    store: { open: refuse },
    ...options,
    stalled: { after: 50, alert: (notice) => notices.push(notice) },
  });
  onTestFinished(() => reporter.close({ timeout: 0 }).catch(ignore));
  await expect(reporter.report({ id: 1 })).rejects.toThrow('The disk is gone');
  await expect
    .poll(() => notices)
    .toMatchObject([{ owner: 'payments', error: expect.stringContaining('disk is gone') }]);
  expect(seen.lines).toEqual([expect.stringContaining('The disk is gone')]);
  expect(seen.warnings).toEqual([expect.stringContaining('The disk is gone')]);
  expect(seen.alerts).toEqual([]);
  expect(inspect([notices, seen])).not.toContain('hunter2');
});

it('leaves a call within send its alert, if the reporter has none', async () => {
  const { client, alerts } = await setUp({ answer: 503 });
  await reportOnce({ send: (_report, { signal }) => client.fetch(PATH, { signal }), logger: false });
  expect(alerts).toMatchObject([{ status: 503, owner: 'payments' }]);
});

it("prefers the reporter's own owner, and its alert: false, to the client's", async () => {
  const { client, alerts } = await setUp({ answer: 422 });
  expect(await reportOnce({ url: PATH, client, owner: 'billing', alert: false, logger: false })).toContain('billing');
  expect(alerts).toEqual([]);
});

it('takes the owner that the client has been configured with since', async () => {
  const { client, alerts } = await setUp({ answer: 422 });
  const listeners = { onStart: () => client.configure({ endpoints: { '/runs/:id': { owner: 'billing' } } }) };
  await reportOnce({ url: PATH, client, listeners, logger: false });
  expect(alerts).toMatchObject([{ owner: 'billing' }]);
});
