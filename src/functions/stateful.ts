import { BoundedMap } from '../engine/collections/bounded-map.ts';
import { changeCall, type Progress } from '../engine/call/call.ts';
import type { Middleware } from '../engine/stages/chain.ts';
import { RetryExhaustedError } from '../engine/errors/errors.ts';
import { hasValue, isSkipped, stopped, type Ending } from '../engine/call/outcome.ts';

export type RetryKey = string | number | bigint | symbol;

interface KeyState<T> {
  progress: Progress<T>;
  /** Set once the key has no tries left: how its last attempt ended. */
  final?: Ending<T>;
}

/** Retry for work that its caller rolls back and redelivers: one attempt per call, with the count kept by key. */
export class KeyedRetries<T> {
  #keys: BoundedMap<RetryKey, KeyState<T>>;

  constructor(capacity: number) {
    this.#keys = new BoundedMap(capacity);
  }

  /** The middleware of one call with this key. */
  featureFor(key: RetryKey): Middleware<T> {
    const keys = this.#keys;
    const { final, progress } = keys.get(key) ?? {};
    return {
      async call(next, call) {
        changeCall(call, progress);
        try {
          return await next(call);
        } catch (error) {
          if (!final || hasValue(final.outcome) || error !== final.outcome.error) throw error;
          throw new RetryExhaustedError(`No tries left for this key (attempts: ${call.attempts})`, { cause: error });
        }
      },
      async attempt(next, call) {
        const outcome = await next(call);
        return outcome.kind === 'threw' && isSkipped(outcome) ? stopped(outcome.error, 'circuit-open') : outcome;
      },
      async cycle(next, call) {
        const ending = final ?? (await next(call));
        const { started, attempts, last, attributes, schedules, signal } = call;
        if (final || last?.kind === 'succeeded') keys.delete(key);
        // A refusal, or an attempt that the caller aborted, uses no try.
        if (!last || last === progress?.last || last.kind === 'succeeded') return ending;
        // Even the last error is rethrown, so that the caller rolls back before anything is recovered.
        keys.put(key, {
          progress: { started, attempts, last, attributes, schedules },
          final: signal?.aborted ? undefined : ending,
        });
        return { outcome: ending?.outcome ?? last };
      },
    };
  }
}
