import { createOpenAICompatible } from '@ai-sdk/openai-compatible';
import { streamText } from 'ai';
import { createResilientFetch } from 'resilient-client';

export function assistant(baseURL, idleTimeout = '1m') {
  const retryOn = { methods: ['POST'], statuses: [408, 409, 429, '5xx'] };
  // The SDK's own retries wait 2 s and 4 s.
  const fetch = createResilientFetch({ backoff: '2s 4s', timeout: false, idleTimeout, retryOn });
  const model = createOpenAICompatible({ name: 'mine', baseURL, fetch })('model');
  return (prompt) => streamText({ model, prompt, maxRetries: 0 });
}
