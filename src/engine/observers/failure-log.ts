import { after, steadyNow } from '../../policy/clock.ts';
import type { Failure, FailureReason, Logger } from '../../policy/events.ts';
import type { Policy } from '../../policy/policy.ts';
import { BoundedMap } from '../collections/bounded-map.ts';
import { causes } from '../errors/match-error.ts';
import { errorOf, statusOf, type Outcome } from '../call/outcome.ts';
import { quietly } from './listeners.ts';
import type { ObservedCall, Observer } from './observer.ts';
import { describeError, oneLine, redactUrl, safeError } from './redact.ts';

const FOLD_FOR = 10_000;

/** The last error or status of a failure, as text. */
export function describeCause({ error, status }: Pick<Failure, 'error' | 'status'>): string {
  if (error !== undefined) return describeError(error);
  return status ? `HTTP ${status}` : 'unwanted result';
}

export const describeTarget = ({ method, url, label }: Failure): string => (method ? `${method} ${url}` : label);

export const logLine = (logger: Logger | false, line: string, level: keyof Logger = 'error'): unknown =>
  logger && quietly(() => (logger[level] ?? logger.error).call(logger, `resilient-client: ${oneLine(line)}`));

export const describeFailure = (failure: Failure): string =>
  `${describeTarget(failure)} failed (reason: ${failure.reason}, attempts: ${failure.attempts}` +
  `${failure.owner ? `, owner: ${failure.owner}` : ''}): ${describeCause(failure)}`;

/**
 * A copy of a failure for an alert. An SDK's error holds its whole request, token included. Such an error can be read
 * from the copy, but printing or serialising the copy gives only the error's text.
 */
function forAlert(failure: Failure, isFromFetch: boolean): Failure {
  const { error } = failure;
  // The `errors` of an AggregateError are printed, though they are not enumerable.
  const holdsObjects = (link: Record<string, unknown>): boolean =>
    [link.errors, ...Object.values(link)].some((member) => Object(member) === member);
  if (isFromFetch || !causes(error).some(holdsObjects)) return { ...failure };
  const asText = { value: () => ({ ...failure, error: describeError(error) }) };
  const hidden = { error: { enumerable: false }, toJSON: asText, [Symbol.for('nodejs.util.inspect.custom')]: asText };
  return Object.defineProperties({ ...failure }, hidden);
}

/** Logs a failure at once, and its repeats of the next ten seconds as one counted line. */
export class FailureLog implements Observer {
  #recent = new BoundedMap<string, { logger: Logger | false; since: number; until: number; repeats: number }>(256);

  #alertsFailing = false;

  /** Calls the user's `alert`, and resolves with whether it went out. Of a run of failures, the first is logged. */
  async alert<F>(
    failure: F,
    { alert, logger }: { alert?: ((failure: F) => unknown) | false; logger: Logger | false },
  ): Promise<boolean> {
    try {
      await (alert && alert(failure));
      this.#alertsFailing = false;
    } catch (error) {
      // A webhook's URL is a secret in all its parts.
      const why = describeError(error).replace(/https?:\S+/g, '(a URL)');
      if (!this.#alertsFailing) logLine(logger, `an alert did not go out: ${why}`, 'warn');
      this.#alertsFailing = true;
    }
    return !this.#alertsFailing;
  }

  /** The one exit for every way of giving up: logs the failure and alerts its owner. */
  onOutcome(call: ObservedCall, outcome: Outcome<unknown>, reason?: FailureReason): void {
    if (!reason) return;
    const { policy, task } = call;
    call.notes.failure = {
      reason,
      attempts: call.attempts,
      elapsed: call.now() - call.started,
      method: task.method,
      url: task.url && redactUrl(task.url),
      status: statusOf(outcome),
      error: (outcome.kind === 'stopped' && outcome.shownAs) || safeError(errorOf(outcome), task.url),
      owner: policy.owner,
      label: policy.label,
    };
    if (policy.logger) this.#write(call.notes.failure, policy, task.origin ?? '');
    if (policy.alert) void this.alert(forAlert(call.notes.failure, !!task.method && outcome.kind === 'threw'), policy);
  }

  #write(failure: Failure, { logger, clock }: Policy, origin: string): void {
    const line = describeFailure(failure);
    // A refusal says the same about every path of an origin.
    const key = failure.attempts ? line : origin + failure.reason + failure.label;
    const now = steadyNow(clock);
    const seen = this.#recent.get(key);
    if (seen?.logger !== logger || now >= seen.until || now < seen.since) {
      this.#recent.put(key, { logger, since: now, until: now + FOLD_FOR, repeats: 0 });
      logLine(logger, line);
      return;
    }
    seen.repeats++;
    if (seen.repeats === 1) {
      const summarise = (): void => {
        seen.until = -Infinity;
        logLine(logger, `${seen.repeats} more in 10s like: ${line}`);
      };
      after(clock, seen.until - now, summarise, true);
    }
  }
}
