import { once } from 'node:events';
import { createServer } from 'node:http';
import { gzipSync } from 'node:zlib';
import { describe, expect, it, onTestFinished } from 'vitest';
import { ENTRIES } from '../support/entries.js';
import { given, rejection, runScript, sleep } from '../support/harness.js';

const FILE = Array.from({ length: 1000 }, (_, index) => String(index).padStart(4, '0')).join('');
const OLD = 'Mon, 01 Jan 2024 00:00:00 GMT';

/**
 * Serves FILE by ranges. Each request takes the next step, and later ones are served well. A step can cut or stall
 * `after` some bytes, answer with a `status`, begin `from` another place, end at `to`, or change the headers.
 */
async function fileServer(...steps) {
  const requests = [];
  const server = createServer((request, response) => {
    requests.push(request.headers);
    const { after, stall, status, partStatus = 206, whole, from, to, headers, file = FILE } = steps.shift() ?? {};
    if (status) return response.writeHead(status, headers).end();
    const [, first, last] = (!whole && /(\d+)-(\d*)/.exec(request.headers.range)) || [];
    const [start, end] = [from ?? Number(first ?? 0), to ?? (last ? +last + 1 : file.length)];
    const range = first && { 'content-range': `bytes ${start}-${end - 1}/${file.length}` };
    const all = Object.entries({ etag: '"1"', 'content-length': end - start, ...range, ...headers });
    response
      .writeHead(range ? partStatus : 200, Object.fromEntries(all.filter(([, value]) => value !== undefined)))
      .flushHeaders();
    if (after === undefined) return response.end(file.slice(start, end));
    response.write(file.slice(start, start + after));
    if (!stall) setTimeout(() => response.destroy(), 30);
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => void server.close().closeAllConnections());
  return { url: `http://127.0.0.1:${server.address().port}/file`, requests };
}

const cut = { after: 1000 };
const chunked = { 'content-length': undefined };
const misnamed = (range, to) => ({ to, headers: { ...chunked, 'content-range': range } });
const unsatisfiable = { status: 416, headers: { 'content-range': 'bytes */4000' } };
const dated = { etag: undefined, 'last-modified': OLD };

describe.each(ENTRIES)('%s', (_, create) => {
  it.each([
    ['a cut', [cut]],
    ['a silence', [{ ...cut, stall: true }]],
    ['a cut before the first byte', [{ after: 0 }]],
    ['more cuts than attempts, each after progress', Array(8).fill({ after: 400 })],
    ['a cut, and then a 503', [cut, { status: 503 }]],
    ['a cut body of unknown length', [{ ...cut, headers: { 'content-length': undefined } }]],
    ['a cut, with only a date', [{ ...cut, headers: dated }, { headers: dated }]],
    ['a cut, from a server that ignores Range', [cut, { whole: true }]],
    ['a cut, from a server that begins earlier', [cut, { from: 512 }]],
    ['a cut, from a server that sends short ranges', [cut, { to: 2000 }, { to: 3000 }]],
    ['a cut, from a server that sends fixed blocks', [cut, { to: 2000 }, { to: 2000 }]],
    ['a cut, and a part of unknown size', [{ ...cut, headers: chunked }, misnamed('bytes 936-1999/*', 2000)]],
    ['a cut, and "Bytes"', [cut, misnamed('Bytes 936-3999/4000')]],
    ['a cut behind the last byte', [{ after: 4000, headers: chunked }]],
    ['a cut behind the last byte, and a 416', [{ after: 4000, headers: chunked }, unsatisfiable]],
  ])('gives the whole file after %s', async (__, steps) => {
    const { url } = await fileServer(...steps);
    const { fetch, lines } = create({ resume: true, timeout: 300 });
    const response = await fetch(url);
    expect(response.clone()).toMatchObject({ url, status: 200, type: 'basic' });
    expect(await response.text()).toBe(FILE);
    expect(lines).toEqual([]);
  });

  it.each([
    ['a weak ETag', { headers: { etag: 'W/"1"', 'last-modified': OLD } }],
    ['no validator', { headers: { etag: undefined } }],
    ['a date that is too fresh', { headers: { ...dated, date: OLD } }],
    ['a compressed body', { after: 900, file: gzipSync(FILE), headers: { 'content-encoding': 'gzip' } }],
  ])('leaves a response with %s as fetch gives it, however long it is silent', async (__, step) => {
    const { url, requests } = await fileServer({ ...cut, ...step }, { ...cut, ...step, stall: true });
    const { fetch, lines } = create({ resume: true, timeout: 200 });
    expect((await rejection((await fetch(url)).text())).message).toBe('terminated');
    const silent = await fetch(url);
    expect(await Promise.race([rejection(silent.text()), sleep(400, 'waiting')])).toBe('waiting');
    expect([requests.length, lines]).toEqual([2, []]);
  });

  it('gives the whole file to a clone too', async () => {
    const response = await create({ resume: true }).fetch((await fileServer(cut)).url);
    expect(await Promise.all([response.clone().text(), response.text()])).toEqual([FILE, FILE]);
  });

  it('goes on after the silence that idleTimeout allows, and no sooner', async () => {
    const { url, requests } = await fileServer({ ...cut, stall: true });
    const reading = (await create({ resume: true, timeout: 200, idleTimeout: 900 }).fetch(url)).text();
    await sleep(400);
    expect([requests.length, await reading]).toEqual([1, FILE]);
  });

  it('asks for no rest once the user has changed', async () => {
    const { url, requests } = await fileServer(cut);
    let user = 'a';
    const auth = { token: () => user, user: () => user };
    const response = await create({ resume: true, baseUrl: url, auth }).fetch(url);
    user = 'b';
    expect([(await rejection(response.text())).message, requests.length]).toEqual([expect.stringMatching(/user/), 1]);
  });

  it.each([
    ['a changed file', [cut, { whole: true, headers: { etag: '"2"' } }], 'same file', 2],
    ['a changed file, from a server that ignores If-Range', [cut, { headers: { etag: '"2"' } }], 'same file', 2],
    ['a file of another size', [cut, { file: `${FILE}x` }], 'same file', 2],
    ['a range that begins later', [cut, { from: 1500 }], 'same file', 2],
    ['a range that is hidden', [cut, { headers: { 'content-range': undefined } }], 'same file', 2],
    ['a file that is gone', [cut, { status: 404 }], 'HTTP 404', 2],
    ['a server that stays down', [cut, { status: 503 }, { status: 503 }], 'HTTP 503', 3],
    ['cuts without progress', [cut, { after: 0 }, { after: 0 }], 'terminated', 3],
    ['a file that has changed and kept its ETag', [cut, { file: FILE.replaceAll('2', '7') }], 'same file', 2],
    ['a rest without the ETag', [cut, { headers: { etag: undefined } }], 'same file', 2],
    ['a rest with status 200', [cut, { partStatus: 200 }], 'same file', 2],
    ['an invalid range', [cut, { headers: { 'content-range': 'bytes 10-5/4000' } }], 'same file', 2],
    ['a range that is longer than its body', [cut, misnamed('bytes 936-3999/4000', 3000)], 'same file', 2],
    ['a range that is shorter than its body', [cut, misnamed('bytes 936-2999/4000', 4000)], 'same file', 2],
    ['a 204', [cut, { status: 204 }], 'same file', 2],
    ['a 416 for bytes that are missing', [cut, unsatisfiable], 'same file', 2],
  ])('fails the reader, logs and alerts, after %s', async (__, steps, message, count) => {
    const { url, requests } = await fileServer(...steps);
    const { fetch, lines, alerts } = create({ resume: true });
    expect((await rejection((await fetch(url)).text())).message).toContain(message);
    expect({ requests: requests.length, lines: lines.length, alerts: alerts.length }).toEqual({
      requests: count,
      lines: 1,
      alerts: 1,
    });
  });

  it.each([{}, { to: 4000 }])("keeps to the caller's own Range, when the rest comes as %j", async (rest) => {
    const { url, requests } = await fileServer(cut, rest);
    const response = await create({ resume: true }).fetch(url, { headers: { range: 'bytes=100-2099' } });
    expect(await response.text()).toBe(FILE.slice(100, 2100));
    expect(requests[1]).toMatchObject({ range: 'bytes=1036-2099', 'if-range': '"1"' });
  });

  it('takes a slow reader for no silence', async () => {
    const { url, requests } = await fileServer();
    const response = await create({ resume: true, timeout: 200 }).fetch(url);
    await sleep(500);
    expect(await response.text()).toBe(FILE);
    expect(requests).toHaveLength(1);
  });

  it.each(['abort', 'cancel'])('asks for no more after the caller has chosen to %s during the backoff', async (how) => {
    const { url, requests } = await fileServer(cut);
    const [stop, waiting] = [new AbortController(), Promise.withResolvers()];
    const { fetch, lines } = create({ resume: true, backoff: () => (waiting.resolve(), 100) });
    const reader = (await fetch(url, { signal: stop.signal })).body.getReader();
    await reader.read();
    const next = reader.read().catch((error) => error.name);
    await waiting.promise;
    await (how === 'abort' ? stop.abort() : reader.cancel());
    expect(await next).toEqual(how === 'abort' ? 'AbortError' : { done: true });
    await sleep(200);
    expect({ requests: requests.length, lines }).toEqual({ requests: 1, lines: [] });
  });

  it('renews a token that has run out in the middle, with one slot', async () => {
    const { url, requests } = await fileServer(cut, { status: 401 });
    let token = 'old';
    const auth = { token: () => token, renew: () => (token = 'new') };
    const { fetch } = create({ resume: true, auth, baseUrl: url, concurrency: { limit: 1 } });
    expect(await (await fetch(url)).text()).toBe(FILE);
    expect(requests.map(({ authorization }) => authorization)).toEqual(['Bearer old', 'Bearer old', 'Bearer new']);
  });

  it('leaves a POST and an event stream alone', async () => {
    const { url, requests } = await fileServer(cut, { ...cut, headers: { 'content-type': 'text/event-stream' } });
    const { fetch } = create({ resume: true });
    await rejection((await fetch(url, { method: 'POST' })).text());
    await rejection((await fetch(url)).text());
    expect(requests).toHaveLength(2);
  });
});

it.each([
  ['readBody', async (client, url) => (await client.fetch(url, { policy: { readBody: true } })).text()],
  ['a ky shortcut', (client, url) => client.get(url).text()],
  ['the response of a ky method', async (client, url) => (await client.get(url)).text()],
])('asks only for the rest under %s', async (_, read) => {
  const { url, requests } = await fileServer({ ...cut, stall: true });
  expect(await read(given({ resume: true, timeout: 200 }).client, url)).toBe(FILE);
  expect(requests.map(({ range }) => range)).toEqual([undefined, 'bytes=936-3999']);
});

it('reads an asctime date as UTC, in Tokyo too', async () => {
  // Read as local time, the file would seem nine hours older than the response, and so fit to resume.
  const headers = { etag: undefined, 'last-modified': 'Mon Jan  1 00:00:00 2024', date: OLD };
  const { url, requests } = await fileServer({ ...cut, headers });
  const script = `import { createResilientFetch } from 'resilient-client';
    await (await createResilientFetch({ resume: true })('${url}')).text().catch(({ message }) => console.log(message));`;
  const { stdout } = await runScript(script, { env: { ...process.env, TZ: 'Asia/Tokyo' } });
  expect([stdout, requests.length]).toEqual(['terminated\n', 1]);
});
