import { createClient } from '@supabase/supabase-js';
import { createResilientFetch } from 'resilient-client';

// The SDK's own retries wait 1 s, 2 s and 4 s.
export const supabase = (url, key) =>
  createClient(url, key, { global: { fetch: createResilientFetch({ backoff: '1s 2s 4s' }) }, db: { retry: false } });
