import { timeoutError } from '../../engine/errors/errors.ts';
import { follow, throwIfAborted } from '../../engine/call/follow-signal.ts';
import type { ReporterSignal } from '../../engine/call/reporter-signal.ts';
import type { TaskName } from '../../engine/call/task-name.ts';
import { DEFAULT_TIMEOUT, uploadTime } from '../../http/request/default-timeout.ts';
import { afterLimit } from '../../policy/clock.ts';
import { byteLength } from '../api/serialise.ts';
import type { Settings } from '../api/settings.ts';

/** A `send` that ignores its signal is awaited for this many more timeouts, so no later report overtakes it. */
const LATE_TIMEOUTS = 5;

/** Puts the timeout on the signal. It is a separate function so that a signal Node keeps alive retains no report. */
function markAsReporters(signal: ReporterSignal, closed: AbortSignal, settings: Settings, timeout: number): void {
  const { steadyNow: now, alert } = settings;
  const endsAt = now() + timeout;
  signal.reporter = { closed, alerts: !!alert, timeLeft: () => Math.max(endsAt - now(), 1) };
}

/**
 * Awaits a request until the reporter's timeout passes or `signal` aborts. A user's `send` is awaited beyond the
 * timeout. If it resolves right after the abort, it is only reacting to that, and still counts as timed out.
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
