import { attempt } from '../engine/attempt.ts';
import { BoundedMap } from '../engine/bounded-map.ts';
import type { Call } from '../engine/call.ts';
import { RetryExhaustedError } from '../engine/errors.ts';
import { runCall } from '../engine/run-call.ts';
import { record, waitForRetry } from '../engine/loop.ts';
import { hasValue, isSkipped, type Ending, type Failed } from '../engine/outcome.ts';

export type RetryKey = string | number | bigint | symbol;

type Progress<T> = Pick<Call<T>, 'started' | 'attempts' | 'last' | 'attributes' | 'schedules'> & {
  /** The ending that used up the key. */
  final?: Ending<T>;
};

/** Retry for work that its caller rolls back and redelivers: one attempt per call, with the count kept by key. */
export class KeyedRetries {
  #keys: BoundedMap<RetryKey, Progress<unknown>>;

  constructor(capacity: number) {
    this.#keys = new BoundedMap(capacity);
  }

  async run<T>(call: Call<T>, key: RetryKey): Promise<T> {
    const { final, ...progress } = (this.#keys.get(key) ?? {}) as Partial<Progress<T>>;
    Object.assign(call, progress);
    if (!final) return runCall(call, () => this.#attempt(call, key));
    try {
      return await runCall(call, async () => {
        this.#keys.delete(key);
        return final;
      });
    } catch (error) {
      if (hasValue(final.outcome) || error !== final.outcome.error) throw error;
      throw new RetryExhaustedError(`No tries left for this key (attempts: ${call.attempts})`, { cause: error });
    }
  }

  async #attempt<T>(call: Call<T>, key: RetryKey): Promise<Ending<T>> {
    const previous = call.last;
    const attemptsBefore = call.attempts;
    const outcome = await attempt(call);
    if (isSkipped(outcome)) return { outcome, reason: 'circuit-open' };
    const ending = record(call, outcome, attemptsBefore) ?? (await waitForRetry(call, outcome as Failed<T>));
    const { started, attempts, last, attributes, schedules, signal } = call;
    // A refusal, or an attempt that the caller aborted, uses no try.
    if (last === previous) return ending!;
    if (last!.kind === 'succeeded') {
      this.#keys.delete(key);
      return ending!;
    }
    // Even the last error is rethrown, so that the caller rolls back before anything is recovered.
    const final = signal?.aborted ? undefined : ending;
    this.#keys.put(key, { started, attempts, last, attributes, schedules, final });
    return { outcome: ending?.outcome ?? last! };
  }
}
