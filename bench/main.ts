import { fork } from 'node:child_process';
import { once } from 'node:events';
import { cpus } from 'node:os';
import { endpoints, heap, hedge, loopback, memory, size } from './client.ts';
import { outages, sockets } from './outages.ts';
import { backlog, loop, reporter } from './reporter.ts';

// The outages come first: they swap the global timers, which would break a connection that another section left open.
const SECTIONS = { outages, sockets, memory, endpoints, loopback, hedge, size, heap, reporter, loop, backlog };

const wanted = process.argv.slice(2);
const unknown = wanted.find((name) => !Object.hasOwn(SECTIONS, name));
if (unknown) throw new Error(`There is no section "${unknown}". There are: ${Object.keys(SECTIONS).join(', ')}`);

const server = fork(new URL('server-process.ts', import.meta.url), { execArgv: [] });
try {
  const [url] = (await once(server, 'message')) as [string];
  console.log(`Node ${process.version}, ${cpus().length} × ${cpus()[0]?.model}`);
  for (const [name, run] of Object.entries(SECTIONS)) {
    if (wanted.length && !wanted.includes(name)) continue;
    process.stdout.write(`\n[${name}] `);
    await run(url);
  }
} finally {
  server.disconnect();
}
