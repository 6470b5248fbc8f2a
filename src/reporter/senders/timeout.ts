import { timeoutError } from '../../engine/errors.ts';
import { follow, throwIfAborted } from '../../engine/follow-signal.ts';
import type { TaskName } from '../../engine/task-name.ts';
import { DEFAULT_TIMEOUT, uploadTime } from '../../http/request/default-timeout.ts';
import { afterLimit } from '../../policy/clock.ts';
import { byteLength } from '../api/serialise.ts';
import type { Settings } from '../api/settings.ts';

/** Awaits a request until the reporter's timeout passes or `signal` aborts, even if it ignores the signal that it gets. */
export async function withinTimeout<T>(
  settings: Settings,
  { body, signal, ...name }: TaskName & { body: string; signal: AbortSignal },
  request: (signal: AbortSignal) => T | Promise<T>,
): Promise<T> {
  throwIfAborted(signal);
  const controller = new AbortController();
  const { clock, timeout = DEFAULT_TIMEOUT + uploadTime(byteLength(body)) } = settings;
  let giveUp!: (reason: unknown) => void;
  const givenUp = new Promise<never>((_, reject) => {
    giveUp = (reason) => {
      reject(reason);
      controller.abort(reason);
    };
  });
  const cancelTimer = afterLimit(clock, timeout || Infinity, () =>
    giveUp(timeoutError(name, "reporter's timeout", timeout || 0)),
  );
  const unfollow = follow(signal, giveUp);
  try {
    return await Promise.race([request(controller.signal), givenUp]);
  } finally {
    cancelTimer();
    unfollow();
  }
}
