import { join } from 'node:path';
import { log } from './log.ts';

const { env } = process;
/** A problem names its variable and never the value, which may be a secret. */
const problems: string[] = [];

function required(name: string): string {
  if (!env[name]) problems.push(`${name} is not set`);
  return env[name] ?? '';
}

function httpUrl(name: string): string {
  const value = required(name);
  const url = URL.parse(value);
  const isValid = url && /^https?:$/.test(url.protocol) && !url.username && !url.password;
  if (value && !isValid) problems.push(`${name} is not an http or https URL without credentials`);
  return value;
}

export const settings = {
  databaseUrl: required('DATABASE_URL'),
  consoleEu: httpUrl('CONSOLE_EU'),
  consoleUs: httpUrl('CONSOLE_US'),
  tokenUrl: httpUrl('TOKEN_URL'),
  clientId: required('CLIENT_ID'),
  clientSecret: required('CLIENT_SECRET'),
  slackWebhook: httpUrl('SLACK_WEBHOOK'),
  host: env.HOST || '127.0.0.1',
  port: Number(env.PORT || 3000),
  policyFile: env.POLICY_FILE || join(import.meta.dirname, 'policies.json'),
  outboxSchema: env.OUTBOX_SCHEMA || 'resilient_client',
  stalledAfter: env.STALLED_AFTER || '5m',
};

if (problems.length) {
  log.fatal(`The service cannot start: ${problems.join(', ')}`);
  process.exit(1);
}
