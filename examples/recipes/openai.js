import OpenAI from 'openai';
import { createResilientFetch } from 'resilient-client';
import { Agent, fetch as undiciFetch } from 'undici';

// Node's own fetch gives up after 5 minutes without headers.
const dispatcher = new Agent({ headersTimeout: 0 });

export function openai({ timeout = 600_000, ...options }) {
  const fetch = createResilientFetch({
    fetch: (input, init) => undiciFetch(input, { ...init, dispatcher }),
    timeout,
    maxAttempts: 6, // outlasts a restart of 3 s
    retryOn: { methods: ['GET', 'POST', 'PUT', 'PATCH', 'DELETE'], statuses: [408, 409, 429, '5xx'] },
  });
  // Uploads need `fetch.Response`. The SDK's own timeout would cover all attempts together.
  return new OpenAI({ ...options, fetch: Object.assign(fetch, { Response }), maxRetries: 0, timeout: 2 ** 31 - 1 });
}
