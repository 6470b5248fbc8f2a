import { timeoutError } from '../../engine/errors.ts';
import { follow, throwIfAborted } from '../../engine/follow-signal.ts';
import { DEFAULT_TIMEOUT, uploadTime } from '../../http/request/default-timeout.ts';
import { createGlobalFetch } from '../../http/platform/global-fetch.ts';
import { after, type Clock } from '../../policy/clock.ts';
import type { Post, Requester } from './requester.ts';

/** The global fetch under the default timeout. It stands in for a client, which would double a browser's bundle. */
export class PlainRequester implements Requester {
  readonly hasOwnBreaker = false;
  #fetch = createGlobalFetch();
  #clock: Clock;

  constructor(clock: Clock) {
    this.#clock = clock;
  }

  async post(url: string, init: Post): Promise<Response> {
    throwIfAborted(init.signal);
    const controller = new AbortController();
    const timeout = DEFAULT_TIMEOUT + uploadTime(init.body.length);
    let giveUp!: (reason: unknown) => void;
    // A mock may ignore its signal.
    const givenUp = new Promise<never>((_, reject) => {
      giveUp = (reason) => {
        reject(reason);
        controller.abort(reason);
      };
    });
    const cancelTimer = after(this.#clock, timeout, () =>
      giveUp(timeoutError({ method: 'POST', url }, "client's timeout", timeout)),
    );
    const unfollow = follow(init.signal, giveUp);
    try {
      const headers = new Headers(init.headers);
      return await Promise.race([this.#fetch(url, { ...init, headers, signal: controller.signal }), givenUp]);
    } finally {
      cancelTimer();
      unfollow();
    }
  }
}
