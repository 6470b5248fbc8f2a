import { createOpenAICompatible } from '@ai-sdk/openai-compatible';
import { streamText } from 'ai';
import { createResilientFetch } from 'resilient-client';

export function assistant(baseURL, idleTimeout = '1m') {
  const retryOn = { methods: ['POST'], statuses: [408, 409, 429, '5xx'] };
  const fetch = createResilientFetch({ timeout: false, idleTimeout, retryOn });
  const model = createOpenAICompatible({ name: 'mine', baseURL, fetch })('model');
  return (prompt) => streamText({ model, prompt, maxRetries: 0 });
}
