import { http, HttpResponse } from 'msw';
import { setupServer } from 'msw/node';
import { createResilientClient } from 'resilient-client';
import { slack } from 'resilient-client/alerts';
import { createFetch } from 'resilient-client/mini';
import { createReporter, memoryStore } from 'resilient-client/reporter';
import { expect, it, onTestFinished } from 'vitest';
import { useServer } from '../support/harness.js';

const real = (await useServer()).route(200);
const client = createResilientClient({ backoff: '0s 0s' });
const mini = createFetch();
const reporter = createReporter({ url: real.url, store: memoryStore() });
const alert = slack({ url: real.url });

it('gives msw every request of what was made before it listened', async () => {
  const seen = [];
  const mocks = setupServer(
    http.all(
      real.url,
      ({ request }) => new HttpResponse('mocked', { status: seen.push(request.method) === 1 ? 503 : 200 }),
    ),
  );
  mocks.listen();
  onTestFinished(() => mocks.close());
  expect(await client.delete(real.url).text()).toBe('mocked');
  await Promise.all([client.fetch(real.url), mini(real.url)]);
  await reporter.report({ id: 1 });
  await reporter.flush();
  await reporter.close();
  await alert({ reason: 'attempts', attempts: 1, elapsed: 0, label: 'a' });
  expect([seen, real.requests]).toEqual([['DELETE', 'DELETE', 'GET', 'GET', 'POST', 'POST'], []]);
});
