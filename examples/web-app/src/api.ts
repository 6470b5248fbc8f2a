import { QueryClient } from '@tanstack/react-query';
import { createResilientClient, type AuthOptions } from 'resilient-client';
import { session, setSession, type Tokens } from './session.ts';

const renew: AuthOptions['renew'] = async ({ fetch }) => {
  const { user, refreshToken } = session()!;
  const response = await fetch('refresh', { method: 'POST', body: refreshToken });
  const tokens: Tokens | undefined = response.ok ? await response.json() : undefined;
  if (session()?.refreshToken !== refreshToken) return; // The session has changed meanwhile.
  if (tokens) return setSession({ user, ...tokens });
  if ([400, 401].includes(response.status)) setSession(null);
  throw new Error('The token was not renewed');
};

export const api = createResilientClient({
  baseUrl: '/api/',
  maxAttempts: 6, // outlasts a restart of 3 s
  timeout: '5s',
  readBody: true, // retries a response body that stalls or is cut
  waitOnline: true,
  auth: { token: () => session()?.token, user: () => session()?.user, renew },
});

// `api` retries, and waits while the browser is offline, so TanStack Query must do neither.
export const createQueryClient = () =>
  new QueryClient({
    defaultOptions: {
      queries: {
        retry: false,
        networkMode: 'always',
        refetchOnReconnect: true,
        refetchInterval: ({ state }) => state.status === 'error' && 10_000,
      },
      mutations: { networkMode: 'always' },
    },
  });
