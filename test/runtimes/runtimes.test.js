/** @module-tag slow */
import { expect, it } from 'vitest';
import { Backend } from '../../tools/fault-server/backend.ts';
import { OPEN_CORS, servePage } from '../support/browser.js';
import { ownServer, rawServer, run } from '../support/harness.js';
import { chromium, describeWith, firefox } from '../support/programs.js';
import { tempOutbox } from '../support/reporting.js';
import { installed, openInChromium, openInFirefox, WITHOUT_TELEMETRY } from '../support/runtimes.js';
import { selfSignedUrl } from '../support/tls.js';

const FILE = 'ab'.padEnd(102, '.');
const HAVE_TEXT_STREAM = ['Node 26', 'Bun'];

const EXPECTED = {
  textStream: expect.toBeOneOf(['missing', ['TimeoutError', FILE]]),
  droppedPost: 'TypeError',
  status: ['third', 3],
  timeout: ['TimeoutError', 3],
  reset: ['TypeError', 3],
  // A browser does not tell why a request has failed.
  resetByCode: 1,
  refused: ['TypeError', 3],
  cut: ['whole', 2],
  hedged: 'hedged',
  badUrl: ['TypeError', 1],
  badHeader: ['TypeError', 1],
  abortAttempt: true,
  asGlobal: [503, 3],
  abortBeforeReading: ['rejected', 'rejected'],
  abortWait: 'enough',
  abortBody: 'AbortError',
  ky: { id: 7 },
  retry: 2,
  report: { kept: 1, pending: 0, dead: 1, alerts: ['b'] },
};

async function scriptedUrls() {
  const [server, closed] = [await ownServer({ cors: OPEN_CORS }), await ownServer()];
  await closed.stop();
  const scripts = {
    flaky: [503, 500, { body: 'third' }],
    hang: ['hang'],
    hangOnce: ['hang', { body: 'hedged' }],
    reset: ['reset'],
    spare: [200],
    cut: ['cut', { body: 'whole' }],
    file: [
      { fault: 'cut', body: 'ab', headers: { etag: '"1"' } },
      { status: 206, body: FILE, headers: { etag: '"1"', 'content-range': 'bytes 0-101/102' } },
    ],
    down: [503],
    stall: ['stall'],
    echo: [503, ({ body }) => ({ body: `${body}` })],
    instances: [(request) => (request.headers.second ? new Backend().accept(request) : 503)],
  };
  return {
    closed: closed.url,
    dropping: server.at('/orders/CONCERT-1/pay', ['reset']).url,
    ...Object.fromEntries(Object.entries(scripts).map(([name, steps]) => [name, server.route(...steps).url])),
  };
}

async function garbledUrls() {
  const internalErrorAlert = Buffer.from([21, 3, 3, 0, 2, 2, 80]);
  const badChunk = 'HTTP/1.1 200 OK\r\ntransfer-encoding: chunked\r\n\r\nzz\r\n';
  return {
    tlsAlert: `https://${await rawServer(internalErrorAlert)}/`,
    badChunk: `http://${await rawServer(badChunk)}/`,
  };
}

for (const [title, program, args, version] of [
  ['Node 24', { path: process.execPath }, ['--expose-gc'], /^v24\./],
  ['Node 22.13', installed('Node 22.13', 'node/bin/node'), ['--expose-gc'], /^v22\.13\./],
  ['Node 26', installed('Node 26', 'node26/bin/node'), ['--expose-gc'], /^v26\./],
  ['Bun', installed('bun'), ['--expose-gc'], /^1\./],
  ['Deno', installed('deno'), ['run', '--allow-all', '--no-lock', '--v8-flags=--expose-gc'], /^deno 2\./],
]) {
  describeWith(program, title, () => {
    it('retries, times out, aborts and reports', async () => {
      const plan = {
        urls: { ...(await scriptedUrls()), selfSigned: await selfSignedUrl(), ...(await garbledUrls()) },
        path: tempOutbox(),
      };
      const env = WITHOUT_TELEMETRY;
      expect((await run(program.path, ['--version'], { env })).stdout).toMatch(version);
      const { code, stdout, stderr } = await run(
        program.path,
        [...args, 'test/runtimes/on-server.js', JSON.stringify(plan)],
        { env },
      );
      expect(code, stderr).toBe(0);
      expect(JSON.parse(stdout)).toEqual({
        ...EXPECTED,
        ...(HAVE_TEXT_STREAM.includes(title) && { textStream: ['TimeoutError', FILE] }),
        resetByCode: 3,
        badCertificate: ['TypeError', 1],
        tlsAlert: ['TypeError', 3],
        badChunk: ['TypeError', 3],
      });
    });
  });
}

for (const [title, program, open] of [
  ['Chromium', chromium, openInChromium],
  ['Firefox', firefox, openInFirefox],
]) {
  describeWith(program, title, () => {
    it('retries, times out, aborts and reports, across origins', { timeout: 90_000 }, async () => {
      const home = await ownServer();
      home.at('/plan', [{ body: JSON.stringify({ urls: await scriptedUrls() }) }]);
      const results = home.at('/results', [200]);
      await open(await servePage(home, 'test/runtimes/in-browser.js'));
      await expect.poll(() => results.requests.length, { timeout: 60_000 }).toBe(1);
      expect(JSON.parse(results.requests[0].body)).toEqual(EXPECTED);
    });
  });
}
