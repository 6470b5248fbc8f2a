import { once } from 'node:events';
import { createServer, type IncomingMessage } from 'node:http';
import type { AddressInfo } from 'node:net';
import { text } from 'node:stream/consumers';
import { show } from './show.ts';

export type Answer = { status: number; body?: object };

const FAULTS: Record<string, Answer | 'hang' | undefined> = {
  none: undefined,
  400: { status: 400, body: { error: 'invalid_request' } },
  503: { status: 503 },
  'error-in-200': { status: 200, body: { error: 'The database is read-only' } },
  hang: 'hang',
};

export const FAULT_NAMES = Object.keys(FAULTS).join(', ');

/** A server on loopback that shows each request. `POST /fault/NAME` switches a fault on, and `/fault/none` off. */
export async function startStandIn(
  name: string,
  answer: (request: IncomingMessage, body: string) => Answer,
  describe: (body: string) => string,
) {
  let fault = 'none';
  const server = createServer(async (request, response) => {
    const body = await text(request).catch(() => '');
    const wanted = /^\/fault\/(.*)/.exec(request.url!)?.[1];
    if (wanted !== undefined) {
      if (!Object.hasOwn(FAULTS, wanted)) return response.writeHead(404).end(`The faults are ${FAULT_NAMES}\n`);
      fault = wanted;
      show(name, `fault: ${fault}`);
      return response.writeHead(204).end();
    }
    try {
      const result = FAULTS[fault] ?? answer(request, body);
      show(name, `${request.method} ${request.url} -> ${result === 'hang' ? result : result.status} ${describe(body)}`);
      if (result !== 'hang') response.writeHead(result.status).end(JSON.stringify(result.body));
    } catch {
      response.writeHead(400).end('Expected JSON\n');
    }
  });
  await once(server.listen(0, '127.0.0.1').unref(), 'listening');
  return `http://127.0.0.1:${(server.address() as AddressInfo).port}/`;
}
