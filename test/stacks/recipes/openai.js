import OpenAI from 'openai';
import { createResilientFetch } from 'resilient-client';
import { Agent, fetch as undiciFetch } from 'undici';

// Node's own fetch gives up after 5 minutes without headers. This one leaves the limit to the SDK's timeout.
const dispatcher = new Agent({ headersTimeout: 0 });

// A completion is a slow POST, and repeating one costs only money.
const fetch = createResilientFetch({
  fetch: (input, init) => undiciFetch(input, { ...init, dispatcher }),
  timeout: false,
  retryOn: { methods: ['GET', 'POST'] },
});

export const openai = (options) => new OpenAI({ ...options, fetch, maxRetries: 0 });
