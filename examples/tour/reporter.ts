import { fork, type ChildProcess } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { Backend } from '../../tools/fault-server/backend.ts';
import type { FaultServer } from '../../tools/fault-server/server.ts';

export async function showReporter(server: FaultServer): Promise<void> {
  const folder = mkdtempSync(join(tmpdir(), 'resilient-client-'));
  const backend = new Backend();
  server.at('/instances', [backend.accept]);
  const alerts = server.at('/alerts', [200]);
  let child: ChildProcess | undefined;

  async function startWorkflows(instances: object[]): Promise<ChildProcess> {
    child = fork(new URL('workflow-process.ts', import.meta.url), [
      server.url,
      join(folder, 'outbox.db'),
      JSON.stringify(instances),
    ]);
    await once(child, 'message');
    return child;
  }

  try {
    console.log('\n4. Workflows report while the backend is down');
    await server.stop();
    const first = await startWorkflows(
      [1, 2, 3, 4, 5].map((n) => ({ id: `order-${n}`, status: 'completed', invalid: n === 4 })),
    );
    first.kill('SIGKILL');
    await once(first, 'exit');

    console.log('\n5. The process is killed with SIGKILL and restarted, and the backend returns');
    const second = await startWorkflows([]);
    await server.start();
    for (let waited = 0; !(backend.held.size === 4 && alerts.requests.length) && waited < 5000; waited += 50)
      await sleep(50);
    second.send('close');
    await once(second, 'exit');
    const ids = backend.instances().map(({ id }) => String(id));
    console.log(`   the backend holds ${ids.sort().join(', ')}, with ${backend.repeats} repeats`);

    console.log("\n6. The backend rejected order-4, and its owner's webhook got this");
    for (const { body } of alerts.requests) console.log(JSON.parse(body.toString()).text.replace(/^/gm, '   | '));
  } finally {
    child?.kill('SIGKILL');
    rmSync(folder, { recursive: true, force: true });
  }
}
