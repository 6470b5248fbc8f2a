import { createClient } from '@supabase/supabase-js';
import { createResilientFetch } from 'resilient-client';

export const supabase = (url, key) =>
  createClient(url, key, { global: { fetch: createResilientFetch({ maxAttempts: 4 }) }, db: { retry: false } });
