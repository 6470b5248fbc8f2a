import { BoundedMap } from './bounded-map.ts';
import type { Call } from './call.ts';
import { RetryExhaustedError } from './errors.ts';
import { execute } from './execute.ts';
import { round } from './loop.ts';
import type { Outcome } from './task.ts';

export type RetryKey = string | number | bigint | symbol;

type Progress<T> = Pick<Call<T>, 'started' | 'attempts' | 'last' | 'attributes' | 'schedule'> & {
  /** The outcome that used up the key. */
  final?: Outcome<T>;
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
    if (!final) return execute(call, () => this.#attempt(call, key));
    try {
      return await execute(call, async () => {
        this.#keys.delete(key);
        return final;
      });
    } catch (error) {
      if (!final.threw || error !== final.error) throw error;
      throw new RetryExhaustedError(`No tries left for this key (attempts: ${call.attempts})`, { cause: error });
    }
  }

  async #attempt<T>(call: Call<T>, key: RetryKey): Promise<Outcome<T>> {
    const previous = call.last;
    const outcome = await round(call);
    const { started, attempts, last, attributes, schedule, signal } = call;
    // A refusal, or an attempt that the caller aborted, uses no try.
    if (last === previous) return outcome!;
    if (!last!.failed) {
      this.#keys.delete(key);
      return outcome!;
    }
    // Even the last error is rethrown, so that the caller rolls back before anything is recovered.
    const final = signal?.aborted ? undefined : outcome;
    this.#keys.put(key, { started, attempts, last, attributes, schedule, final });
    return { ...(outcome ?? last), reason: undefined };
  }
}
