import { expect, it } from 'vitest';
import { useServer } from '../support/harness.js';
import { reportAll, tempOutbox } from '../support/reporting.js';
import { reporterOf } from '../../examples/recipes/tenants.js';

const server = await useServer();

it("keeps one tenant's 429 from holding another back, on one file", async () => {
  const { url } = server.route(({ body }) =>
    body.includes('acme') ? { status: 429, headers: { 'retry-after': '60' } } : 200,
  );
  const options = { url, path: tempOutbox(), logger: false };
  const pending = {};
  for (const tenant of ['acme', 'bolt']) {
    await reportAll(reporterOf(tenant, options), 20, (id) => ({ id, tenant }));
    pending[tenant] = (await reporterOf(tenant).flush()).pending;
  }
  for (const tenant in pending) await reporterOf(tenant).close();
  expect(pending).toEqual({ acme: 20, bolt: 0 });
});
