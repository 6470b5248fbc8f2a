import type { Duration, DurationUnit } from './duration.ts';

/**
 * How a wait `w` is randomised: `full` is 0 to w, `equal` is w/2 to w, `upward` is w to the next wait, and
 * `decorrelated` is the first wait to three times the previous one.
 */
export type Jitter = 'none' | 'full' | 'equal' | 'decorrelated' | 'upward';

/** The options that every backoff takes. */
export interface BackoffOptions {
  /** Caps one wait, jitter included. Default: no cap. */
  max?: Duration;
  /** Ends the schedule after this many retries. Default: no end. */
  maxRetries?: number | 'unlimited';
  /** How each wait is randomised. Default: `'none'`. */
  jitter?: Jitter;
}

/** The options of `fixed()`. */
export interface FixedOptions extends BackoffOptions {
  /** The wait before every retry. Default: 5s. */
  delay?: Duration;
}

/** The options of `linear()`. */
export interface LinearOptions extends BackoffOptions {
  /** The first wait. Default: 2s. */
  initial?: Duration;
  /** How much longer each wait is than the one before. Default: 3s. */
  step?: Duration;
  /** The step as a multiple of `initial`. Give this or `step`, not both. */
  stepFactor?: number;
}

/** The options of `exponential()`. */
export interface ExponentialOptions extends BackoffOptions {
  /** The first wait. Default: 2s. */
  initial?: Duration;
  /** The factor by which each wait grows, at least 1. Default: 2. */
  multiplier?: number;
  /** Caps one wait, jitter included. Default: 10m, or `initial` if that is longer. */
  max?: Duration;
}

/** The options of `fibonacci()`. */
export interface FibonacciOptions extends BackoffOptions {
  /** The first two waits. Default: 1s. */
  initial?: Duration;
}

/** The options of `uniform()`. */
export interface UniformOptions extends BackoffOptions {
  /** The shortest wait. Default: 500ms. */
  min?: Duration;
  /** The longest wait. Default: 1500ms. */
  max?: Duration;
}

/** The options of `sequence()`. */
export interface SequenceOptions extends BackoffOptions {
  /** An extra separator between entries. White space, commas and semicolons always separate them. */
  separator?: string;
  /** The unit of bare numbers. Without it they are milliseconds in a list, and an error in text. */
  unit?: DurationUnit;
}

/** A backoff as JSON. */
export type BackoffSpec =
  | ({ type: 'none' } & BackoffOptions)
  | ({ type: 'fixed' } & FixedOptions)
  | ({ type: 'linear' } & LinearOptions)
  | ({ type: 'exponential' } & ExponentialOptions)
  | ({ type: 'fibonacci' } & FibonacciOptions)
  | ({ type: 'uniform' } & UniformOptions)
  | ({
      type: 'sequence';
      /** The waits: `'1s 5s 10s{3}'` or `[1000, '5s']`. */
      delays: string | readonly Duration[];
    } & SequenceOptions);

/** A position in a schedule. */
export interface BackoffRun {
  /** The next wait in milliseconds, or `undefined` once the schedule is over. A backoff function is given `cause`. */
  next(cause?: unknown): number | undefined;
  /** How many waits `next` has returned, plus the `retries` given to `start`. */
  readonly retries: number;
  /** The sum of the waits so far. Those of the `retries` given to `start` count without jitter. */
  readonly elapsed: number;
}

/** An immutable schedule of waits, in milliseconds. */
export interface Backoff {
  /** The wait before retry `n` (from 1), with jitter: 0 for n ≤ 0, and `undefined` once the schedule is over. */
  delay(n: number): number | undefined;
  /** The sum of the first `n` waits before jitter, stopping at the schedule's end. */
  elapsed(n: number): number;
  /** Starts a run of the schedule, as if `retries` retries were already made. `random` returns 0 to 1. */
  start(retries?: number, random?: () => number): BackoffRun;
  /** How many retries the schedule holds. `Infinity` if it has no known end. */
  readonly maxRetries: number;
  /** The schedule as a spec that `backoff()` accepts. A schedule made from a function cannot be read back. */
  toJSON(): BackoffSpec;
}

/** A spec as TypeScript sees one in an imported JSON file, where all text is just `string`. It is checked when read. */
interface ImportedSpec {
  type: string;
  delay?: Duration;
  initial?: Duration;
  step?: Duration;
  stepFactor?: number;
  multiplier?: number;
  min?: Duration;
  max?: Duration;
  delays?: string | readonly Duration[];
  separator?: string;
  unit?: string;
  maxRetries?: number | string;
  jitter?: string;
}

/**
 * A backoff, its JSON spec, a preset's name, a sequence of waits as text or a list, or a function. The function gets
 * the retry's number and the last status (or else the last error), and returns the wait, or `undefined` to stop.
 */
export type BackoffInput =
  | Backoff
  | BackoffSpec
  | ImportedSpec
  | Duration
  | readonly Duration[]
  | ((n: number, cause: unknown) => Duration | undefined);
