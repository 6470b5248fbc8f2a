import { createServer, type IncomingMessage } from 'node:http';
import { log } from './log.ts';
import { pool } from './pool.ts';
import { readRun } from './read-run.ts';
import { reporter } from './reporter.ts';
import { saveRun } from './runs.ts';

type Answer = [status: number, body: object];

async function postRun(request: IncomingMessage): Promise<Answer> {
  const run = await readRun(request);
  if (!run) return [400, { error: 'Expected JSON such as {"id":7,"status":"running","team":"payments"}' }];
  const db = await pool.connect();
  await saveRun(db, reporter, run).finally(() => db.release());
  return [200, run];
}

async function route(request: IncomingMessage): Promise<Answer> {
  const target = `${request.method} ${request.url?.split('?')[0]}`;
  try {
    if (target === 'POST /runs') return await postRun(request);
    if (target === 'GET /health') return [200, await reporter.health()];
    return [404, { error: 'Expected POST /runs or GET /health' }];
  } catch (error) {
    log.error(error, `${target} failed`);
    return [503, { error: 'The request failed. Try again.' }];
  }
}

export const server = createServer(async (request, response) => {
  const [status, body] = await route(request);
  // A connection that is kept alive would go on bringing requests during the shutdown.
  if (!server.listening) response.setHeader('connection', 'close');
  response.writeHead(status, { 'content-type': 'application/json' }).end(`${JSON.stringify(body)}\n`);
});

/** Refuses new requests, and gives those under way `timeout` milliseconds to finish. */
export async function closeServer(timeout: number): Promise<void> {
  const timer = setTimeout(() => server.closeAllConnections(), timeout);
  await new Promise((resolve) => server.close(resolve));
  clearTimeout(timer);
}
