import { execFile } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { createServer } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';
import { afterAll, onTestFinished } from 'vitest';
import { startFaultServer } from '../../tools/fault-server/server.ts';
import { createResilientClient, none } from '../../src/index.ts';

export { sleep };

export const root = fileURLToPath(new URL('../..', import.meta.url));

/** The script of a package's command, to be run with Node. On Windows, node_modules/.bin holds no such scripts. */
export function scriptOf(command, name = command) {
  const home = join(root, 'node_modules', name);
  const { bin } = JSON.parse(readFileSync(join(home, 'package.json')));
  return join(home, bin[command] ?? bin);
}

/** A fault server for the whole file. */
export async function useServer(options) {
  const server = await startFaultServer(options);
  afterAll(() => server.stop());
  return server;
}

/** A fault server for one test. */
export async function ownServer(options) {
  const server = await startFaultServer(options);
  onTestFinished(() => server.stop());
  return server;
}

/** The host and port of a server that answers every connection with these bytes. */
export async function rawServer(bytes, onRequest) {
  const server = createServer((socket) =>
    socket.on('error', () => {}).once('data', (request) => (onRequest?.(request), socket.end(bytes))),
  );
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => void server.close());
  return `127.0.0.1:${server.address().port}`;
}

export async function freePort() {
  const server = createServer().listen(0, '127.0.0.1');
  await once(server, 'listening');
  const { port } = server.address();
  await new Promise((resolve) => server.close(resolve));
  return port;
}

/** Options that collect what is logged and alerted. */
export function observed() {
  const lines = [];
  const warnings = [];
  const alerts = [];
  const logger = { error: (line) => lines.push(line), warn: (line) => warnings.push(line) };
  return { lines, warnings, alerts, options: { logger, alert: (failure) => void alerts.push(failure) } };
}

/** A client that does not wait between attempts, with what it logs and alerts. */
export function given(options) {
  const seen = observed();
  return { ...seen, client: createResilientClient({ backoff: none(), ...seen.options, ...options }) };
}

/** The reason of a promise that has to reject. */
export const rejection = (promise) =>
  promise.then(
    () => Promise.reject(new Error('expected a rejection')),
    (error) => error,
  );

export async function collectGarbage() {
  for (let round = 0; round < 4; round++) {
    globalThis.gc();
    await sleep(10);
  }
}

export function tempFolder() {
  const folder = mkdtempSync(join(tmpdir(), 'resilient-client-'));
  onTestFinished(() => rmSync(folder, { recursive: true, force: true }));
  return folder;
}

/** Runs a program to its end. A program that had to be stopped has the code null. */
export const run = (file, args, options) =>
  new Promise((resolve) => {
    execFile(file, args, { cwd: root, timeout: 25_000, maxBuffer: 2 ** 26, ...options }, (error, stdout, stderr) =>
      resolve({ code: error ? error.code : 0, stdout, stderr }),
    );
  });

export const runTsc = (args, options) => run(process.execPath, [scriptOf('tsc', 'typescript'), ...args], options);

export const runScript = (source, options) =>
  run(process.execPath, ['--expose-gc', '--input-type=module', '--eval', source], options);
