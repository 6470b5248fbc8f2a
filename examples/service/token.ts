import { settings } from './settings.ts';

type TokenAnswer = { access_token?: unknown; expires_in?: unknown; error?: unknown };

/** OAuth's error codes, such as `invalid_client`. The rest of a refusal is dropped, since it may quote the secret. */
const ERROR_CODE = /^(invalid|unauthorized|unsupported)_[a-z_]+$/;

let token: string | undefined;
let renewAt = 0;
let renewal: Promise<void> | undefined;

/** The errors have no `status`. The reporter would take a 400 there for the console's refusal, and give the run up. */
async function fetchToken(): Promise<void> {
  const form = { grant_type: 'client_credentials', client_id: settings.clientId, client_secret: settings.clientSecret };
  const response = await fetch(settings.tokenUrl, {
    method: 'POST',
    body: new URLSearchParams(form),
    redirect: 'manual',
    signal: AbortSignal.timeout(5000),
  }).catch((cause: unknown) => {
    throw new Error('The token endpoint did not answer', { cause });
  });
  const answer = ((await response.json().catch(() => null)) ?? {}) as TokenAnswer;
  if (!response.ok || typeof answer.access_token !== 'string' || !answer.access_token) {
    const code = ERROR_CODE.test(String(answer.error)) ? ` (${answer.error})` : '';
    throw new Error(`The token endpoint answered ${response.status}${code}, and gave no token`);
  }
  token = answer.access_token;
  const lifetime = Number(answer.expires_in) * 1000 || Infinity;
  renewAt = Date.now() + 0.9 * lifetime;
}

export const currentToken = () => token;

/** The start of a backend's message as JSON, for the log. A backend may quote the token that it got. */
export const withoutToken = (message: unknown) => JSON.stringify(message).replaceAll(String(token), '…').slice(0, 200);

/** Callers that overlap share one request. */
export const renewToken = () => (renewal ??= fetchToken().finally(() => (renewal = undefined)));

/** Gets the first token, and replaces one that is about to expire. */
export async function ensureToken(): Promise<void> {
  if (Date.now() >= renewAt) await renewToken();
}
