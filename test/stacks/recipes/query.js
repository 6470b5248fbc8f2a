import { QueryClient } from '@tanstack/query-core';
import { createResilientClient } from 'resilient-client';

export const api = createResilientClient();
export const queryClient = new QueryClient({ defaultOptions: { queries: { retry: false } } });

// GraphQL sends reads as POSTs. Let queries be repeated, and leave mutations on the default.
export const query = (url, text) =>
  api.post(url, { json: { query: text }, policy: { retryOn: { methods: ['POST'] } } }).json();
