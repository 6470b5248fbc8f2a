/** @module-tag slow */
import { createHash, randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { truncateSync, writeFileSync } from 'node:fs';
import { connect, createServer } from 'node:net';
import { join } from 'node:path';
import { expect, it, onTestFinished } from 'vitest';
import { launchChromium, openPage, servePage } from '../support/browser.js';
import { ownServer, runScript } from '../support/harness.js';
import { useNginx } from '../support/nginx.js';
import { chromium, describeWith, nginx } from '../support/programs.js';

const FILE = randomBytes(40e6);
const DIGEST = createHash('sha256').update(FILE).digest('hex');
const CORS = 'add_header Access-Control-Allow-Origin * always; add_header Access-Control-Allow-Headers * always;';
const EXPOSED = 'add_header Access-Control-Expose-Headers "ETag, Content-Range, Content-Encoding";';

/** nginx with a file, behind a proxy that cuts each connection once it has carried `cutAfter` bytes. */
async function behindCuttingProxy(cutAfter, headers = '') {
  const { folder, port, deploy } = await useNginx();
  writeFileSync(join(folder, 'file'), FILE);
  await deploy(`location /file { ${headers} if ($request_method = OPTIONS) { return 204; } }`);
  const carried = { bytes: 0, cuts: 0 };
  const proxy = createServer((client) => {
    const upstream = connect(port, '127.0.0.1');
    let left = cutAfter;
    for (const socket of [client, upstream]) socket.on('error', () => {});
    client.on('close', () => upstream.destroy()).pipe(upstream);
    upstream.pipe(client);
    upstream.on('data', ({ length }) => {
      carried.bytes += length;
      if ((left -= length) > 0 || upstream.destroyed) return;
      carried.cuts++;
      upstream.destroy();
      client.end();
    });
  });
  await once(proxy.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => void proxy.close());
  return { url: `http://127.0.0.1:${proxy.address().port}/file`, carried, path: join(folder, 'file') };
}

/** Runs in Node and in the page. */
async function digestOf(create, url) {
  const bytes = await (await create({ resume: true, backoff: '1ms 1ms', logger: false })(url)).arrayBuffer();
  return [...new Uint8Array(await crypto.subtle.digest('SHA-256', bytes))]
    .map((byte) => byte.toString(16).padStart(2, '0'))
    .join('');
}

const IMPORT = `import { createResilientFetch } from 'resilient-client';`;

describeWith(nginx, 'a download from nginx that is cut', () => {
  it('arrives whole in Node, and little of it twice', async () => {
    const { url, carried } = await behindCuttingProxy(9e6);
    const { stdout } = await runScript(`${IMPORT} console.log(await (${digestOf})(createResilientFetch, '${url}'));`);
    expect({ digest: stdout.trim(), cuts: carried.cuts }).toEqual({ digest: DIGEST, cuts: 4 });
    expect(carried.bytes).toBeLessThan(42e6);
  });

  it('needs no more memory for 2 GB than for their first part', async () => {
    const { url, path, carried } = await behindCuttingProxy(300e6);
    truncateSync(path, 2e9);
    const script = `${IMPORT}
      const held = [];
      let bytes = 0;
      for await (const { length } of (await createResilientFetch({ resume: true })('${url}')).body) {
        if ((bytes += length) < (held.length + 1) * 4e8) continue;
        gc();
        gc();
        held.push(process.memoryUsage().heapUsed + process.memoryUsage().arrayBuffers);
      }
      console.log(JSON.stringify({ bytes, growth: held.at(-1) - held[0] }));`;
    const { bytes, growth } = JSON.parse((await runScript(script, { timeout: 100_000 })).stdout);
    expect({ bytes, cuts: carried.cuts }).toEqual({ bytes: 2e9, cuts: 6 });
    expect(growth).toBeLessThan(5e6);
  }, 120_000);

  describeWith(chromium, 'in Chromium', () => {
    it.each([
      ['arrives whole', CORS + EXPOSED, DIGEST],
      ['fails where CORS hides what would show that the rest fits', CORS, 'failed'],
    ])('%s', async (_, headers, result) => {
      const { url, carried } = await behindCuttingProxy(9e6, headers);
      const browser = await launchChromium();
      onTestFinished(() => browser.close());
      const page = await openPage(browser, await servePage(await ownServer()));
      expect(await page.evaluate(`(${digestOf})(lib.createResilientFetch, '${url}').catch(() => 'failed')`)).toBe(
        result,
      );
      expect(carried.cuts).toBeGreaterThan(0);
    });
  });
});
