import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished } from 'vitest';
import { freePort, tempFolder } from './harness.js';
import { nginx } from './programs.js';
import { startProcess } from './reporting.js';

/** An nginx that serves `folder`. `deploy` starts it anew, with these directives in its server block. */
export async function useNginx() {
  const [folder, port] = [tempFolder(), await freePort()];
  const temporary = ['client_body', 'proxy', 'fastcgi', 'uwsgi', 'scgi'].map((name) => `${name}_temp_path ${folder};`);
  let running;
  async function deploy(directives) {
    await running?.kill();
    const config = `daemon off; master_process off; pid ${folder}/pid; events {}
      http { access_log off; ${temporary.join(' ')}
        server { listen 127.0.0.1:${port}; root ${folder}; location = /up { return 204; } ${directives} } }`;
    writeFileSync(join(folder, 'nginx.conf'), config);
    running = startProcess(nginx.path, ['-e', join(folder, 'errors'), '-c', join(folder, 'nginx.conf')]);
    running.spoke.catch(() => {});
    await expect.poll(async () => (await fetch(`http://127.0.0.1:${port}/up`)).status).toBe(204);
  }
  onTestFinished(() => running?.kill());
  return { folder, port, deploy };
}
