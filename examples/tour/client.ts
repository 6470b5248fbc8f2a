import { setTimeout as sleep } from 'node:timers/promises';
import { CircuitOpenError, createResilientClient, type HttpContext } from 'resilient-client';
import type { FaultServer } from '../../tools/fault-server/server.ts';

const say = (line: string): void => console.log(`   ${line}`);

function showAttempt({ attempt, method, url, lastResponse, lastError }: HttpContext): void {
  say(`attempt ${attempt}: ${method} ${new URL(url).pathname} → ${lastResponse?.status ?? lastError}`);
}

export async function showClient(server: FaultServer): Promise<void> {
  const client = createResilientClient({
    baseUrl: server.url,
    maxAttempts: 4,
    timeout: '500ms',
    endpoints: {
      'POST /orders': { idempotencyKey: true, owner: 'payments', breaker: { failures: 5, resetTimeout: '1s' } },
    },
    listeners: {
      onError: showAttempt,
      onSuccess: showAttempt,
      onRetry: ({ delay, lastResponse }) =>
        say(
          `  waiting ${Math.floor(delay)} ms${lastResponse?.headers.has('retry-after') ? ', as Retry-After asks' : ''}`,
        ),
      onBreaker: ({ state }) => say(`breaker ${state}`),
    },
    logger: false,
    alert: ({ owner, label, reason, attempts }) =>
      say(`ALERT for ${owner}: ${label} failed (${reason}, attempts: ${attempts})`),
  });

  console.log('1. A flaky backend: a 503, a reset and a hang');
  server.at('/stock', [503, 'reset', 'hang', 200]);
  await client.fetch('stock');

  console.log('\n2. A rate limit');
  server.at('/search', [{ status: 429, headers: { 'retry-after': '1' } }, 200]);
  await client.fetch('search');

  console.log('\n3. An outage: the owner is alerted, and the breaker spares the backend');
  const orders = server.at('/orders', [503]);
  const order = (): Promise<Response> => client.fetch('orders', { method: 'POST', body: '{}' });
  await order();
  await order();
  await order().catch(async (error: unknown) => {
    if (!(error instanceof CircuitOpenError)) throw error;
    say(`refused without a request; the backend returns, and we call again in ${error.retryAfter} ms`);
    orders.script(201);
    await sleep(error.retryAfter + 10);
    await order();
  });
}
