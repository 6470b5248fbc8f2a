import { auth, createFetch } from 'resilient-client/mini';

export const withCookies = (baseUrl) =>
  createFetch({
    baseUrl,
    fetch: (input, init) => fetch(input, { ...init, credentials: 'include' }),
    use: [auth({ renew: ({ fetch }) => fetch('refresh', { method: 'POST' }) })],
  });
