import { createResilientClient } from 'resilient-client';
import { log } from './log.ts';
import type { Run } from './runs.ts';
import { settings } from './settings.ts';
import { currentToken, ensureToken, renewToken, withoutToken } from './token.ts';

export const consoleApi = createResilientClient({
  baseUrl: settings.consoleEu,
  failover: [settings.consoleUs],
  auth: { token: currentToken, renew: renewToken },
  failOn: ['4xx'],
  readBody: true,
  logger: log,
});

export async function putRun(run: Run, key: string, signal: AbortSignal): Promise<Response> {
  await ensureToken();
  return consoleApi.put(`runs/${run.id}`, { json: run, headers: { 'idempotency-key': key }, signal });
}

export async function isApplied(response: Response): Promise<boolean> {
  const body = JSON.parse((await response.text()) || '{}') as { error?: unknown } | null;
  if (body?.error) log.warn(`The console answered ${response.status} with the error ${withoutToken(body.error)}`);
  return !body?.error && !response.redirected;
}
