export { ConfigError } from '../config/config-error.ts';
export {
  CircuitOpenError,
  QueueFullError,
  RenewalError,
  TimeoutError,
  UserChangedError,
} from '../engine/errors/errors.ts';
export { createFetch } from './create-fetch.ts';
export { endpoints } from './endpoints.ts';
export { failures } from './failures.ts';
export * from './features.ts';
export { retry } from './retry.ts';

export type { AttemptContext } from '../functions/function-task.ts';
export type { AuthOptions } from '../http/features/auth/index.ts';
export type { Feature } from './feature.ts';
export type { EndpointPolicy, MiniFetch, MiniOptions, MiniRetryOptions, NarrowPolicy } from './options.ts';
