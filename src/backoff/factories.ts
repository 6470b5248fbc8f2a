import { record } from '../config/readers.ts';
import type { Duration } from './duration.ts';
import { readBackoff } from './read-backoff.ts';
import type * as Types from './types.ts';

const create = (type: Types.BackoffSpec['type'], options: unknown = {}, rest?: object): Types.Backoff =>
  readBackoff({ ...record(options, type), ...rest, type }, type);

/**
 * Reads a JSON spec, a sequence, or a function of n.
 *
 * @example
 * backoff('1s 5s 10s{3}').delay(2); // 5000
 */
export const backoff = (input: Types.BackoffInput): Types.Backoff => readBackoff(input, 'backoff');

/**
 * No wait, beyond yielding to the event loop.
 *
 * @example
 * retry(save, { backoff: none() });
 */
export const none = (options?: Types.BackoffOptions): Types.Backoff => create('none', options);

/**
 * The same wait every time.
 *
 * @example
 * fixed({ delay: '1s', maxRetries: 5 });
 */
export const fixed = (options?: Types.FixedOptions): Types.Backoff => create('fixed', options);

/**
 * `initial + (n - 1) × step`.
 *
 * @example
 * linear({ initial: '1s', step: '2s' }); // 1s, 3s, 5s …
 */
export const linear = (options?: Types.LinearOptions): Types.Backoff => create('linear', options);

/**
 * `initial × multiplier^(n - 1)`.
 *
 * @example
 * exponential({ initial: '1s', max: '30s', jitter: 'full' });
 */
export const exponential = (options?: Types.ExponentialOptions): Types.Backoff => create('exponential', options);

/**
 * `initial × 1, 1, 2, 3, 5 …`.
 *
 * @example
 * fibonacci({ initial: '1s', max: '1m' });
 */
export const fibonacci = (options?: Types.FibonacciOptions): Types.Backoff => create('fibonacci', options);

/**
 * A random wait between `min` and `max`.
 *
 * @example
 * uniform({ min: '1s', max: '3s' });
 */
export const uniform = (options?: Types.UniformOptions): Types.Backoff => create('uniform', options);

/**
 * The listed waits and no more: `'1s 5s 10s{3}'` or `[1000, '5s']`.
 *
 * @example
 * sequence('1 5 10', { unit: 's' });
 */
export const sequence = (delays: string | readonly Duration[], options?: Types.SequenceOptions): Types.Backoff =>
  create('sequence', options, { delays });
