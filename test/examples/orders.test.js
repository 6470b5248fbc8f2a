import { expect, it } from 'vitest';
import { freePort, ownServer, sleep } from '../support/harness.js';
import { query, sharedUrl } from '../support/postgres.js';
import { describeWith, postgres } from '../support/programs.js';
import { startProcess } from '../support/reporting.js';

const start = (file, settings) =>
  startProcess('env', [...Object.entries(settings).map((pair) => pair.join('=')), process.execPath, file], 'ignore');
const getJson = async (url) => (await fetch(url)).json();

describeWith(postgres, 'the orders demo', () => {
  it('starts both sides and a Postgres, and stops them', { tags: ['slow'] }, async () => {
    const demo = start('examples/orders/main.ts', { DATABASE_URL: '' });
    await expect.poll(() => demo.lines).toHaveLength(3);
    const [change, view] = demo.lines.map((line) => line.split(' ').at(-1));
    await fetch(change, { method: 'POST' });
    await expect.poll(() => getJson(view)).toEqual([{ instance: { id: '7', status: 'paid', version: 1 }, reports: 1 }]);
    demo.child.kill('SIGTERM');
    expect(await demo.closed).toEqual([0, null]);
    await expect(fetch(view)).rejects.toThrow('fetch failed');
  });

  it('has one effect for each committed report, through kills and doubled requests', { tags: ['slow'] }, async () => {
    const [consolePort, ordersPort] = [await freePort(), await freePort()];
    const consoleUrl = `http://127.0.0.1:${consolePort}/`;
    const doubler = await ownServer();
    const doubled = doubler.at('/reports', [
      async ({ headers, body }) => {
        const send = () => fetch(`${consoleUrl}reports`, { method: 'POST', headers, body });
        return Promise.all([send(), send()]).then(
          ([{ status }]) => status,
          () => 502,
        );
      },
    ]);
    const shared = { DATABASE_URL: sharedUrl(), REPORT_SECRET: btoa('secret'.repeat(5)), CONSOLE_URL: doubler.url };
    const sides = [
      () => start('examples/orders/console.ts', { ...shared, PORT: consolePort }),
      () => start('examples/orders/order-service.ts', { ...shared, PORT: ordersPort }),
    ];
    const running = sides.map((side) => side());

    let isOver = false;
    const customers = [0, 1, 2, 3].map(async (first) => {
      for (let n = first; !isOver && n < 20_000; n++) {
        await fetch(`http://127.0.0.1:${ordersPort}/orders/${n % 10}/step${n}`, { method: 'POST' }).catch(() => {});
        await sleep(20);
      }
    });
    for (let round = 0; round < 6; round++) {
      const enough = doubled.requests.length + 60;
      await expect.poll(() => doubled.requests.length).toBeGreaterThan(enough);
      await running[round % 2].kill();
      running[round % 2] = sides[round % 2]();
      await running[round % 2].spoke;
    }
    isOver = true;
    await Promise.all(customers);

    const orders = await query(sharedUrl(), 'SELECT * FROM orders_demo.orders ORDER BY id');
    expect(orders).toHaveLength(10);
    await expect
      .poll(() => getJson(consoleUrl), { timeout: 60_000, interval: 200 })
      .toEqual(orders.map((order) => ({ instance: order, reports: order.version })));
  });
});
