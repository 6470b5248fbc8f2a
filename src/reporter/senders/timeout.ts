import { timeoutError } from '../../engine/errors/errors.ts';
import { follow, throwIfAborted } from '../../engine/call/follow-signal.ts';
import type { ReporterSignal } from '../../engine/call/reporter-signal.ts';
import type { TaskName } from '../../engine/call/task-name.ts';
import { DEFAULT_TIMEOUT, uploadTime } from '../../http/request/default-timeout.ts';
import { afterLimit } from '../../policy/clock.ts';
import { byteLength } from '../api/serialise.ts';
import type { Settings } from '../api/settings.ts';

/** How many more timeouts a `send` that ignores its signal may keep its id, so that no later report overtakes it. */
const LATE_TIMEOUTS = 5;

/** Tells calls of the timeout. It has a scope of its own, so that a signal which Node keeps alive holds no report. */
function markAsReporters(signal: ReporterSignal, closed: AbortSignal, settings: Settings, timeout: number): void {
  const { steadyNow: now, alert } = settings;
  const endsAt = now() + timeout;
  signal.reporter = { closed, alerts: !!alert, timeLeft: () => Math.max(endsAt - now(), 1) };
}

/**
 * Awaits a request until the reporter's timeout passes or `signal` aborts. The user's `send` is awaited longer, unless it
 * ends at once when its signal aborts: that is its reaction to the abort, and no success.
 */
export function withinTimeout<T>(
  settings: Settings,
  { body, signal, method, url }: TaskName & { body: string; signal: AbortSignal },
  request: (signal: AbortSignal) => T | Promise<T>,
): Promise<T> {
  return new Promise((resolve, reject) => {
    throwIfAborted(signal);
    const controller = new AbortController();
    const { clock, send, timeout = DEFAULT_TIMEOUT + uploadTime(byteLength(body)) } = settings;
    let isReacting = false;
    let timedOut: Error | undefined;
    const end = <V>(settle: (result: V) => void, result: V): void => {
      cancelTimer();
      unfollow();
      settle(result);
    };
    const giveUp = (reason: unknown): void => {
      end(reject, reason);
      controller.abort(reason);
    };
    function timeOut(): void {
      timedOut = timeoutError({ method, url }, "reporter's timeout", timeout || 0);
      if (!send) return giveUp(timedOut);
      isReacting = true;
      cancelTimer = afterLimit(clock, 1, () => {
        isReacting = false;
        cancelTimer = afterLimit(clock, LATE_TIMEOUTS * (timeout || 0) - 1, () => giveUp(timedOut));
      });
      controller.abort(timedOut);
    }
    let cancelTimer = afterLimit(clock, timeout || Infinity, timeOut);
    const unfollow = follow(signal, giveUp);
    if (send) markAsReporters(controller.signal, signal, settings, timeout || Infinity);
    new Promise<T>((run) => run(request(controller.signal))).then(
      (value) => (isReacting ? end(reject, timedOut) : end(resolve, value)),
      (error) => end(reject, timedOut ?? error),
    );
  });
}
