export { ConfigError } from '../config/config-error.ts';
export { CircuitOpenError, QueueFullError, TimeoutError } from '../engine/errors.ts';
export { createFetch } from './create-fetch.ts';
export { endpoints } from './endpoints.ts';
export { failures } from './failures.ts';
export { breaker, budget, concurrency, failover, hedge, rate } from './guards.ts';
export { auth, idleTimeout, resume, waitOnline } from './transfers.ts';

export type { Feature, MiniFetch, MiniOptions } from './options.ts';
