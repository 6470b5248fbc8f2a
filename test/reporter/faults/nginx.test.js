import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, it, onTestFinished } from 'vitest';
import { Backend } from '../../../fault-server/backend.ts';
import { onEachBackend } from '../../support/backends.js';
import { freePort, ownServer, tempFolder } from '../../support/harness.js';
import { describeWith, nginx } from '../../support/programs.js';
import { reportAll, startProcess } from '../../support/reporting.js';

/** An nginx in front of a backend. `deploy` restarts it with other directives for the backend's path. */
async function startNginx(directives) {
  const [folder, port] = [tempFolder(), await freePort()];
  const url = `http://127.0.0.1:${port}/runs`;
  const temporary = ['client_body', 'proxy', 'fastcgi', 'uwsgi', 'scgi'].map((name) => `${name}_temp_path ${folder};`);
  writeFileSync(join(folder, 'index.html'), '<!doctype html><title>Maintenance</title>Back soon');
  let running;
  async function deploy(location) {
    await running?.kill();
    const config = `daemon off; master_process off; pid ${folder}/pid; events {}
      http { access_log off; ${temporary.join(' ')}
        server { listen 127.0.0.1:${port}; root ${folder}; location = /up { return 204; } location /runs { ${location} } } }`;
    writeFileSync(join(folder, 'nginx.conf'), config);
    running = startProcess(nginx.path, ['-e', join(folder, 'errors'), '-c', join(folder, 'nginx.conf')]);
    running.spoke.catch(() => {});
    await expect.poll(async () => (await fetch(new URL('/up', url))).status).toBe(204);
  }
  onTestFinished(() => running.kill());
  await deploy(directives);
  return { url, deploy };
}

describeWith(nginx, 'behind nginx', () => {
  onEachBackend((open) => {
    it.each([
      ['a route that is missing', 'try_files $uri =404;', 'HTTP 404'],
      ['a static site', 'try_files /index.html =404;', 'HTTP 405'],
      [
        'a maintenance page',
        'try_files /index.html =404; error_page 405 =200 /index.html;',
        'An HTML page is no delivery',
      ],
    ])('keeps 300 waiting reports through a deploy with %s', async (_, directives, lastError) => {
      const [backend, upstream] = [new Backend(), await ownServer()];
      upstream.at('/runs', [backend.accept]);
      const proxy = await startNginx(`proxy_pass ${upstream.url.slice(0, -1)};`);
      await upstream.stop();
      const { reporter } = await open(proxy);
      await reportAll(reporter, 300);
      await reporter.flush();
      expect(await reporter.health()).toMatchObject({ pending: 300, lastError: 'HTTP 502' });

      await proxy.deploy(directives);
      await expect
        .poll(() => reporter.flush().then(reporter.health))
        .toMatchObject({ pending: 300, dead: 0, lastError });

      await upstream.start();
      await proxy.deploy(`proxy_pass ${upstream.url.slice(0, -1)};`);
      await reporter.report({ id: 'after' });
      await expect.poll(() => backend.held.size).toBe(301);
    });
  });
});
