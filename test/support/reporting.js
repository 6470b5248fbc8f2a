import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { onTestFinished } from 'vitest';
import { createReporter } from '../../src/reporter/node.ts';
import { observed, root, tempFolder } from './harness.js';

export const tempOutbox = () => join(tempFolder(), 'outbox.db');

export const bodiesOf = (route) => route.requests.map(({ body }) => JSON.parse(body));

/** A reporter on a fresh file that waits an hour between tries. `reopen` makes another on the same file. */
export function reporterFor(route, options) {
  const seen = observed();
  const path = options?.store ? undefined : (options?.path ?? tempOutbox());
  function reopen(changes) {
    const reporter = createReporter({
      url: route.url,
      path,
      backoff: '1h{3}',
      ...seen.options,
      ...options,
      ...changes,
    });
    onTestFinished(() => reporter.close({ timeout: 0 }).catch(() => {}));
    return reporter;
  }
  return { ...seen, path, reporter: reopen(), reopen };
}

export const reportAll = (reporter, count, make = (id) => ({ id })) =>
  Promise.all(Array.from({ length: count }, (_, index) => reporter.report(make(index))));

/** Starts a program that prints a line per event. It is killed when the test ends. */
export function startProcess(file, args, stderr = 'inherit') {
  const child = spawn(file, args, { cwd: root, stdio: ['ignore', 'pipe', stderr] });
  const lines = [];
  createInterface(child.stdout).on('line', (line) => lines.push(line));
  const closed = once(child, 'close');
  const kill = () => (child.kill('SIGKILL'), closed);
  onTestFinished(kill);
  return { child, lines, closed, kill, spoke: once(child.stdout, 'data') };
}

/** A process that reports `count` instances, prints each acknowledgement and alert, and stays until it is killed. */
export function startReporting(job) {
  const process_ = startProcess(process.execPath, ['test/support/reporting-process.js', JSON.stringify(job)]);
  const events = (name) => process_.lines.map((line) => JSON.parse(line)[name]).filter(Boolean);
  return { ...process_, acknowledged: () => events('stored'), alerts: () => events('alert') };
}
