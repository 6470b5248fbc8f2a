import { execFileSync, fork } from 'node:child_process';
import { once } from 'node:events';
import { cpus } from 'node:os';
import { endpoints, heap, hedge, loopback, memory, size } from './client.ts';
import { growth } from './growth.ts';
import { outages, batches, failover, restarts, sockets } from './outages.ts';
import { backlogs, postgres } from './postgres.ts';
import { finding, health, queues } from './queues.ts';
import { backlog, loop, reporter } from './reporter.ts';
import { start } from './start.ts';

const SECTIONS = {
  memory,
  endpoints,
  loopback,
  outages,
  batches,
  restarts,
  failover,
  sockets,
  hedge,
  size,
  start,
  heap,
  growth,
  reporter,
  loop,
  backlog,
  queues,
  finding,
  health,
  postgres,
  'postgres-backlog': (url: string) => postgres(url, [backlogs]),
};

const wanted = process.argv.slice(2);
const unknown = wanted.find((name) => !Object.hasOwn(SECTIONS, name));
if (unknown) throw new Error(`There is no section "${unknown}". There are: ${Object.keys(SECTIONS).join(', ')}`);

async function runSection(name: keyof typeof SECTIONS): Promise<void> {
  const server = fork(new URL('server-process.ts', import.meta.url), { execArgv: [] });
  try {
    const [url] = (await once(server, 'message')) as [string];
    process.stdout.write(`\n[${name}] Node ${process.version}, ${cpus().length} × ${cpus()[0]?.model}\n`);
    await SECTIONS[name](url);
  } finally {
    server.disconnect();
  }
}

// A process for each section keeps one's connections, heap and compiled code from bearing on the next.
if (wanted.length === 1) await runSection(wanted[0] as keyof typeof SECTIONS);
else {
  for (const name of wanted.length ? wanted : Object.keys(SECTIONS)) {
    execFileSync(process.execPath, [...process.execArgv, import.meta.filename, name], { stdio: 'inherit' });
  }
}
