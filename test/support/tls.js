import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { createServer } from 'node:https';
import { join } from 'node:path';
import { onTestFinished } from 'vitest';
import { run, tempFolder } from './harness.js';

/** The URL of a server whose certificate nobody trusts. */
export async function selfSignedUrl() {
  const cwd = tempFolder();
  const args = 'req -x509 -newkey rsa:2048 -nodes -keyout key -out cert -subj /CN=localhost -days 1'.split(' ');
  await run('openssl', args, { cwd });
  const [key, cert] = ['key', 'cert'].map((name) => readFileSync(join(cwd, name)));
  const server = createServer({ key, cert }, (_, response) => response.end()).listen(0, '127.0.0.1');
  await once(server, 'listening');
  onTestFinished(() => void server.close());
  return `https://127.0.0.1:${server.address().port}/`;
}
