import { EventSource } from 'eventsource';
import { createResilientFetch } from 'resilient-client';

// Set idleTimeout above the time between the server's heartbeats.
export const events = (url, idleTimeout = '45s') =>
  new EventSource(url, { fetch: createResilientFetch({ idleTimeout, maxAttempts: 'unlimited', budget: false }) });
