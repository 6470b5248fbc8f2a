import ky from 'ky';
import { auth, createFetch, listeners, waitOnline, type AuthOptions } from 'resilient-client/mini';
import { session, setSession } from './session.ts';
import { showCall } from './status.ts';

export const isTest = import.meta.env.MODE === 'test';

const renew: AuthOptions['renew'] = async ({ fetch }) => {
  const { user, refreshToken } = session()!;
  const response = await fetch('refresh', { method: 'POST', body: refreshToken });
  const tokens = response.ok && (await response.json());
  if (session()?.user !== user) return;
  if (tokens) return setSession({ user, ...tokens });
  if ([400, 401].includes(response.status)) setSession(null);
  throw new Error('The token was not renewed');
};

export const options = {
  baseUrl: new URL('/api/', location.href),
  maxAttempts: 6, // outlasts a restart of 3 s
  backoff: isTest ? () => 0 : undefined,
  use: [
    auth({ token: () => session()?.token, user: () => session()?.user, renew }),
    waitOnline(),
    listeners({
      onWait: ({ attributes, reason }) => showCall(attributes, reason === 'offline' ? 'Offline' : ''),
      onRetry: ({ attributes, attempt, maxAttempts }) =>
        showCall(attributes, `Attempt ${attempt + 1} of ${maxAttempts}`),
      onEnd: ({ attributes }) => showCall(attributes, ''),
    }),
  ],
};

export const apiFetch = createFetch(options);
export const api = ky.create({ baseUrl: options.baseUrl, fetch: apiFetch, retry: 0, timeout: false });
