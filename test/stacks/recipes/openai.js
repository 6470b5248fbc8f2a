import OpenAI from 'openai';
import { createResilientFetch } from 'resilient-client';

// A completion is a slow POST, and repeating one costs only money. The SDK's own timeout bounds the whole call.
const fetch = createResilientFetch({ timeout: false, retryOn: { methods: ['GET', 'POST'] } });

export const openai = (options) => new OpenAI({ ...options, fetch, maxRetries: 0 });
