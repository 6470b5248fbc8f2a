import { AsyncLocalStorage } from 'node:async_hooks';
import { expect, it } from 'vitest';
import { createResilientClient } from '../../../src/index.ts';
import { onEachBackend } from '../../support/backends.js';
import { useServer } from '../../support/harness.js';

const server = await useServer();

onEachBackend((open) => {
  it('refuses a second sender of a queue without a name, or warns where it cannot tell', async () => {
    const route = server.route(200);
    const { reporter, reopen, warnings } = await open(route, { headers: { tenant: 'a' } });
    const others = [
      { headers: { tenant: 'b' } },
      { url: `${route.url}?tenant=b` },
      { client: createResilientClient({ headers: { authorization: 'b' } }) },
    ];
    for (const changes of others) expect(() => reopen(changes)).toThrow(/^name: another open reporter/);
    reopen({ headers: { tenant: 'b' }, name: 'b' });
    await reporter.close();
    reopen({ headers: () => ({ tenant: 'c' }) });
    expect(warnings).toEqual([]);
    reopen({ headers: () => ({ tenant: 'd' }) });
    expect(warnings).toEqual([expect.stringContaining('give each a name')]);
  });

  it("sends in no caller's context, and gives headers its reports", async () => {
    const [context, route] = [new AsyncLocalStorage(), server.route(200)];
    const headers = ([{ instance }]) => ({ ambient: String(context.getStore()), tenant: instance.tenant });
    const { reporter } = await context.run('maker', () => open(route, { headers }));
    await Promise.all(['a', 'b'].map((tenant) => context.run(tenant, () => reporter.report({ id: tenant, tenant }))));
    await context.run('flusher', () => reporter.flush());
    expect(
      route.requests.map(({ headers, body }) => `${headers.ambient} ${headers.tenant} ${JSON.parse(body).id}`).sort(),
    ).toEqual(['undefined a a', 'undefined b b']);
  });
});
