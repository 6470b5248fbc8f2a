import { monitorEventLoopDelay } from 'node:perf_hooks';
import { DatabaseSync } from 'node:sqlite';
import { setTimeout as sleep } from 'node:timers/promises';
import { createReporter } from 'resilient-client/reporter';
import { median, timed } from './rounds.ts';

// Makes 10 reports a second for 10 s, and prints how late a timer of 1 ms ran meanwhile.
const [url, path, mode] = process.argv.slice(2) as [string, string, string];

// With a clock of its own, a reporter runs SQLite on the main thread.
const clock = { now: Date.now, setTimeout, clearTimeout: (handle: unknown) => clearTimeout(handle as number) };
const reporter = createReporter({ url, path, ...(mode === 'main thread' && { clock }) });
await reporter.report({ id: 'warm-up' });
await reporter.flush();

const rival = mode === 'lock' ? new DatabaseSync(path, { timeout: 5000 }) : undefined;
rival?.exec('BEGIN IMMEDIATE');
const delays = monitorEventLoopDelay({ resolution: 1 });
delays.enable();
const reports = [];
for (let id = 0; id < 100; id++) {
  reports.push(timed(() => reporter.report({ id })));
  await sleep(100);
}
delays.disable();
rival?.close();
const stored = median(await Promise.all(reports));
await reporter.close();
console.log(JSON.stringify([delays.percentile(99) / 1e6 - 1, delays.max / 1e6 - 1, stored]));
