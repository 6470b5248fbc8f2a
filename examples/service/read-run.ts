import type { IncomingMessage } from 'node:http';
import type { Run } from './runs.ts';

const LONGEST_BODY = 10_000;

const isId = (value: unknown): value is number =>
  Number.isInteger(value) && Number(value) > 0 && Number(value) < 2 ** 31;
const isName = (value: unknown): value is string => typeof value === 'string' && /^[\w-]{1,64}$/.test(value);

/** Gives the run in a request's body, or nothing if the body holds none. */
export async function readRun(request: IncomingMessage): Promise<Run | undefined> {
  try {
    let body = '';
    for await (const chunk of request) if (body.length <= LONGEST_BODY) body += chunk;
    if (body.length > LONGEST_BODY) return undefined;
    const { id, status, team } = JSON.parse(body) as Record<string, unknown>;
    return isId(id) && isName(status) && isName(team) ? { id, status, team } : undefined;
  } catch {
    return undefined;
  }
}
