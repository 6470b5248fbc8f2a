import { after, steadyNow, type Clock } from '../../policy/clock.ts';
import type { Failure, FailureReason, Logger } from '../../policy/events.ts';
import type { Policy } from '../../policy/policy.ts';
import { BoundedMap } from '../collections/bounded-map.ts';
import { causes } from '../errors/match-error.ts';
import { errorOf, statusOf, type Outcome } from '../call/outcome.ts';
import { quietly } from './listeners.ts';
import { logLine, withFields } from './log-line.ts';
import type { ObservedCall, Observer } from './observer.ts';
import { describeError, redactUrl, safeError } from './redact.ts';

const WINDOW = 10_000;
const LINES_PER_WINDOW = 10;

/** The lines logged for one origin and cause in a ten-second window, and how many more were suppressed. */
interface LogWindow {
  logger: Logger;
  since: number;
  lines: string[];
  leftOut: number;
}

/** The last error or status of a failure, as text. */
export function describeCause({ error, status }: Pick<Failure, 'error' | 'status'>): string {
  if (error !== undefined) return describeError(error);
  return status ? `HTTP ${status}` : 'unwanted result';
}

/** Text that is equal for failures with the same cause, whatever URL or id their messages name. */
export function kindOfCause({ error, status }: Failure): string {
  // The members of a thrown value may throw when they are read.
  const names = quietly(() => `${causes(error).map(({ code, name }) => code ?? name)}`);
  return `${status} ${names}`;
}

export const describeTarget = ({ method, url, label }: Failure): string => (method ? `${method} ${url}` : label);

export const describeFailure = (failure: Failure): string =>
  `${describeTarget(failure)} failed (reason: ${failure.reason}, attempts: ${failure.attempts}` +
  `${failure.owner ? `, owner: ${failure.owner}` : ''}): ${describeCause(failure)}`;

/**
 * A copy of a failure for an alert. An SDK's error holds its whole request, token included. Such an error can be read
 * from the copy, but printing or serialising the copy gives only the error's text.
 */
function forAlert(failure: Failure, isFromFetch: boolean): Failure {
  const { error } = failure;
  // Printing shows an AggregateError's non-enumerable `errors`. An error with a `response` may quote its body.
  const holdsObjects = (link: Record<string, unknown>): boolean =>
    [link.errors, link.response, ...Object.values(link)].some((member) => Object(member) === member);
  if (isFromFetch || !causes(error).some(holdsObjects)) return { ...failure };
  const asText = { value: () => ({ ...failure, error: describeError(error) }) };
  const hidden = { error: { enumerable: false }, toJSON: asText, [Symbol.for('nodejs.util.inspect.custom')]: asText };
  return Object.defineProperties({ ...failure }, hidden);
}

/** Logs each final failure, and alerts its owner. */
export class FailureLog implements Observer {
  #windows = new BoundedMap<string, LogWindow>(256);

  #alertsFailing = false;

  /** Calls the user's `alert`, and resolves with whether it succeeded. Logs only the first of consecutive errors. */
  async alert<F>(
    failure: F,
    { alert, logger }: { alert?: ((failure: F) => unknown) | false; logger: Logger | false },
  ): Promise<boolean> {
    try {
      await (alert && alert(failure));
      this.#alertsFailing = false;
    } catch (error) {
      // Any part of a webhook's URL may be secret, so hide all of it.
      const why = describeError(error).replace(/https?:\S+/g, '(a URL)');
      if (!this.#alertsFailing) logLine(logger, `an alert did not go out: ${why}`, 'warn');
      this.#alertsFailing = true;
    }
    return !this.#alertsFailing;
  }

  /** Every call that is given up passes through here. Logs the failure, and alerts its owner. */
  onOutcome(call: ObservedCall, outcome: Outcome<unknown>, reason?: FailureReason): void {
    if (!reason) return;
    const { policy, task } = call;
    const failure = (call.notes.failure = {
      reason,
      attempts: call.attempts,
      elapsed: call.now() - call.started,
      method: task.method,
      url: task.url && redactUrl(task.url),
      status: statusOf(outcome),
      error: outcome.shownAs ?? safeError(errorOf(outcome), task.url),
      owner: policy.owner,
      label: policy.label,
    });
    if (policy.logger) {
      const subject = `${task.origin ?? policy.label} ${kindOfCause(failure)}`;
      this.onProblem(policy, subject, describeFailure(failure), failure);
    }
    if (policy.alert && !call.signal?.reporter?.alerts)
      void this.alert(forAlert(failure, !!task.method && outcome.kind === 'threw'), policy);
  }

  /** Logs up to ten different lines about a subject in ten seconds, and then the number of those left out. */
  onProblem({ logger, clock }: Policy, subject: string, line: string, failure: Partial<Failure> = {}): void {
    if (!logger) return;
    const now = steadyNow(clock);
    let window = this.#windows.get(subject);
    if (window?.logger !== logger || now >= window.since + WINDOW || now < window.since)
      window = this.#windows.put(subject, { logger, since: now, lines: [], leftOut: 0 });
    if (window.lines.length < LINES_PER_WINDOW && !window.lines.includes(line)) {
      window.lines.push(line);
      logLine(withFields(logger, failure), line);
    } else if (!window.leftOut++) logCountAtEnd(window, clock, line, withFields(logger, failure));
  }
}

/** Callbacks that each log a pending count of suppressed lines. They also run if the process exits first. */
const owedCounts = new Set<() => void>();
const logOwedCounts = (): void => owedCounts.forEach((logCount) => logCount());

function logCountAtEnd(window: LogWindow, clock: Clock, line: string, logger: Logger): void {
  const logCount = (): void => {
    owedCounts.delete(logCount);
    if (!owedCounts.size) globalThis.process?.off?.('exit', logOwedCounts);
    window.since = -Infinity;
    logLine(logger, `${window.leftOut} more in 10s like: ${line}`);
  };
  if (!owedCounts.size) globalThis.process?.on?.('exit', logOwedCounts);
  owedCounts.add(logCount);
  after(clock, window.since + WINDOW - steadyNow(clock), logCount, true);
}
