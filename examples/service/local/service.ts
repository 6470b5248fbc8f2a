import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { show } from './show.ts';

type LogLine = { msg: string; source?: string; port?: number; err?: { message: string } };

function parseLine(line: string): LogLine {
  try {
    return JSON.parse(line) as LogLine;
  } catch {
    return { msg: line };
  }
}

/** Runs the service in a process of its own, and shows its log. */
export function startService(env: Record<string, string>) {
  const args = ['--import', import.meta.resolve('./alarm.ts'), join(import.meta.dirname, '../main.ts')];
  const child = spawn(process.execPath, args, {
    env: { ...process.env, ...env },
    stdio: ['ignore', 'pipe', 'inherit'],
  });
  const closed = once(child, 'close').then(([code]) => code as number | null);
  const listening = new Promise<string>((resolve) => {
    createInterface(child.stdout).on('line', (line) => {
      const { msg, source = 'service', port, err } = parseLine(line);
      show(source, err && !err.message.startsWith(msg) ? `${msg}: ${err.message}` : (err?.message ?? msg));
      if (port) resolve(`http://127.0.0.1:${port}/`);
    });
  });
  return { listening, closed, stop: () => child.kill() };
}
