export { HTTPError, NetworkError } from 'ky';

export { backoff, exponential, fibonacci, fixed, linear, none, sequence, uniform } from './backoff/factories.ts';
export { presets } from './backoff/presets.ts';
export { ConfigError } from './config/config-error.ts';
export {
  CircuitOpenError,
  QueueFullError,
  RenewalError,
  RetryAfterError,
  RetryExhaustedError,
  TimeoutError,
  UserChangedError,
  VetoError,
} from './engine/errors/errors.ts';
export { createRetrier, retry } from './functions/retrier.ts';
export { retryable } from './functions/retryable.ts';
export { createResilientClient } from './http/client.ts';
export { createResilientFetch } from './http/fetch.ts';
export { parsePolicies } from './policy-file/parse-policies.ts';

export type { Duration } from './backoff/duration.ts';
export type { Backoff, BackoffInput, BackoffRun, BackoffSpec } from './backoff/types.ts';
export type { AttemptContext } from './functions/function-task.ts';
export type { Retrier, RetryOptions } from './functions/retrier.ts';
export type { RetryableOptions } from './functions/retryable.ts';
export type { Stats } from './engine/observers/stats.ts';
export type { ClientOptions, ResilientClient } from './http/client.ts';
export type { AuthOptions } from './http/features/auth/index.ts';
export type { KyCallOptions } from './http/ky/methods.ts';
export type { FetchOptions, PolicyOptions, PolicySet, ResilientFetch } from './http/options.ts';
export type { Clock } from './policy/clock.ts';
export type { Failure, HttpContext, Listener, Logger, RetryContext } from './policy/events.ts';
