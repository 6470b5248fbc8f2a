// Runs the order service and the console, on DATABASE_URL or on a temporary Postgres, until Ctrl+C.
import { spawn, type ChildProcess } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { join } from 'node:path';
import { startPostgres } from '../../tools/local-postgres/server.ts';

const interrupted = Promise.race([once(process, 'SIGINT'), once(process, 'SIGTERM')]);
const ownDatabase = process.env.DATABASE_URL ? undefined : await startPostgres();
const shared = {
  ...process.env,
  PORT: '0',
  DATABASE_URL: ownDatabase?.url ?? process.env.DATABASE_URL,
  REPORT_SECRET: randomBytes(32).toString('base64'),
};
const children: ChildProcess[] = [];

/** Resolves with the URL that the program prints. */
async function start(file: string, more?: Record<string, string>): Promise<string> {
  const child = spawn(process.execPath, [join(import.meta.dirname, file)], {
    env: { ...shared, ...more },
    stdio: ['ignore', 'pipe', 'inherit'],
  });
  children.push(child);
  for await (const line of child.stdout) return String(line).trim();
  throw new Error(`${file} did not start`);
}

try {
  const consoleUrl = await start('console.ts');
  const ordersUrl = await start('order-service.ts', { CONSOLE_URL: consoleUrl });
  console.log(`Change an order:  curl -X POST ${ordersUrl}orders/7/paid
See the console:  curl ${consoleUrl}
Press Ctrl+C to stop.`);
  await interrupted;
} finally {
  await Promise.all(children.map((child) => child.kill() && once(child, 'exit')));
  await ownDatabase?.stop();
}
