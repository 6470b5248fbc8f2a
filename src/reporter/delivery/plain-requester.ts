import { timeoutError } from '../../engine/errors.ts';
import { follow, throwIfAborted } from '../../engine/follow-signal.ts';
import { DEFAULT_TIMEOUT, uploadTime } from '../../http/request/default-timeout.ts';
import { createGlobalFetch } from '../../http/platform/global-fetch.ts';
import type { Fetch } from '../../http/options.ts';
import { partsOfClient } from '../../http/request/default-headers.ts';
import { afterLimit } from '../../policy/clock.ts';
import type { Settings } from '../api/settings.ts';
import { byteLength } from '../api/serialise.ts';
import type { Post, Requester } from './requester.ts';

/**
 * A bare fetch under a timeout: the one below the reporter's client, or else the global. It stands in for a client, which
 * would double a browser's bundle, and it makes the requests that must not carry a client's credentials.
 */
export class PlainRequester implements Requester {
  readonly hasOwnBreaker = false;
  #fetch: Fetch;
  #settings: Settings;

  constructor(settings: Settings) {
    this.#fetch = (settings.client && partsOfClient.get(settings.client.fetch)?.send) ?? createGlobalFetch();
    this.#settings = settings;
  }

  async post(url: string, init: Post): Promise<Response> {
    throwIfAborted(init.signal);
    const controller = new AbortController();
    const send = this.#fetch;
    const { clock, timeout = DEFAULT_TIMEOUT + uploadTime(byteLength(init.body)) } = this.#settings;
    let giveUp!: (reason: unknown) => void;
    // A mock may ignore its signal.
    const givenUp = new Promise<never>((_, reject) => {
      giveUp = (reason) => {
        reject(reason);
        controller.abort(reason);
      };
    });
    const cancelTimer = afterLimit(clock, timeout || Infinity, () =>
      giveUp(timeoutError({ method: 'POST', url }, "reporter's timeout", timeout || 0)),
    );
    const unfollow = follow(init.signal, giveUp);
    try {
      const headers = new Headers(init.headers);
      return await Promise.race([send(url, { ...init, headers, signal: controller.signal }), givenUp]);
    } finally {
      cancelTimer();
      unfollow();
    }
  }
}
