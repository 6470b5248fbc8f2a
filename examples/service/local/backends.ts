import { randomUUID } from 'node:crypto';
import type { IncomingMessage } from 'node:http';
import { startStandIn, type Answer } from './stand-in.ts';

const CLIENT_SECRET = randomUUID();
const TOKEN_SECONDS = 60;
/** When each Authorization header expires. */
const expiries = new Map<string, number>();

function issueToken(_: IncomingMessage, body: string): Answer {
  const isKnown = new URLSearchParams(body).get('client_secret') === CLIENT_SECRET;
  if (!isKnown) return { status: 400, body: { error: 'invalid_client' } };
  const token = randomUUID();
  expiries.set(`Bearer ${token}`, Date.now() + TOKEN_SECONDS * 1000);
  return { status: 200, body: { access_token: token, expires_in: TOKEN_SECONDS } };
}

function applyRun({ headers: { authorization } }: IncomingMessage, body: string): Answer {
  if (!authorization) return { status: 403 };
  if (Date.now() > (expiries.get(authorization) ?? 0)) return { status: 401 };
  const { status } = JSON.parse(body || '{}') as { status?: string };
  return status === 'wrong' ? { status: 422, body: { error: 'There is no such status' } } : { status: 204 };
}

const slackText = (body: string) => `\n${(JSON.parse(body) as { text: string }).text}`;

/** Starts the token endpoint, both regions and Slack, and gives the service's variables for them. */
export const startBackends = async () => ({
  CLIENT_ID: 'demo',
  CLIENT_SECRET,
  TOKEN_URL: await startStandIn('token', issueToken, () => ''),
  CONSOLE_EU: await startStandIn('eu', applyRun, String),
  CONSOLE_US: await startStandIn('us', applyRun, String),
  SLACK_WEBHOOK: await startStandIn('slack', () => ({ status: 200 }), slackText),
});
