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
export type {
  Backoff,
  BackoffInput,
  BackoffRun,
  BackoffOptions,
  BackoffSpec,
  ExponentialOptions,
  FibonacciOptions,
  FixedOptions,
  Jitter,
  LinearOptions,
  SequenceOptions,
  UniformOptions,
} from './backoff/types.ts';
export type { AttemptContext } from './functions/function-task.ts';
export type { Retrier, RetryOptions, RunOptions } from './functions/retrier.ts';
export type { RetryableOptions } from './functions/retryable.ts';
export type { Stats } from './engine/observers/stats.ts';
export type { ClientOptions, ResilientClient } from './http/client.ts';
export type { AuthOptions } from './http/features/auth/index.ts';
export type { KyCallOptions } from './http/ky/methods.ts';
export type { FetchOptions, PolicyOptions, PolicySet, ResilientFetch, ResilientInit } from './http/options.ts';
export type { Explanation } from './http/routing/explain.ts';
export type { Clock } from './policy/clock.ts';
export type {
  BreakerEvent,
  BreakerState,
  CallResult,
  FailoverEvent,
  Failure,
  FailureReason,
  HttpContext,
  Listener,
  Logger,
  RetryContext,
  WaitReason,
} from './policy/events.ts';
export type {
  BackoffRuleOptions,
  BreakerOptions,
  BudgetOptions,
  ConcurrencyOptions,
  ErrorMatcher,
  HedgeOptions,
  RateOptions,
  Recover,
  RecoverOption,
  RetryAfterOptions,
  RetryOnOptions,
  StatusMatcher,
} from './policy/options.ts';
export type { Policy } from './policy/policy.ts';
export type { Telemetry } from './policy/telemetry.ts';
