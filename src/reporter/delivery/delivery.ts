import type { ReporterSignal } from '../../engine/call/reporter-signal.ts';
import { ruleFor } from '../../engine/errors/backoff-rule.ts';
import { notify } from '../../engine/observers/listeners.ts';
import { noteAnswer, saysOffline } from '../../http/platform/offline.ts';
import type { BreakerEvent } from '../../policy/events.ts';
import type { StateUpdate, QueueState } from '../queue/queue-state.ts';
import { isUnsent, type Report, type Verdict } from '../queue/records.ts';
import type { Settings } from '../api/settings.ts';
import { functionSender } from '../senders/function-sender.ts';
import { isFailed, SKIPPED } from '../senders/sender.ts';
import type { FailedResult, Result, Sender, SenderHooks } from '../senders/sender.ts';
import { UrlSender } from '../senders/url-sender.ts';
import { Gate } from './gate.ts';
import { Holds } from './holds.ts';
import { Pace } from './pace.ts';
import { Recovery } from './recovery.ts';
import { BatchSend } from './split-batch.ts';
import { isOnLastTry, judge, LONGEST_RETRY_AFTER } from './verdict.ts';

/** A 429 without Retry-After pauses the queue if a report was delivered this recently, and is otherwise a failure. */
const THROTTLING_WITHIN = 600_000;
const LONGEST_GUESSED_PAUSE = 60_000;
/** A report throttled this often in a row, while others get through, has its own rate limit and uses up retries. */
const FREE_THROTTLES = 5;

const DAMAGED: FailedResult = { kind: 'rejected', error: 'What the store holds about its tries is damaged' };

/** A finished try. */
export interface Tried<R> {
  report: R;
  result: Result;
  verdict: Verdict;
}

/** Sends claimed reports, or fails them without a request, and judges the results. Used for stores and BullMQ. */
export class Delivery {
  readonly gate: Gate;
  readonly holds: Holds;
  readonly pace: Pace;
  #settings: Settings;
  #sender: Sender;
  #recovery: Recovery;
  #abort = new AbortController();
  #lastDeliveredAt = -Infinity;
  #guessedPause = 0;
  #hasLearnt = false;
  #update: StateUpdate = {};

  constructor(settings: Settings, sweep: () => void) {
    const origin = settings.url ? new URL(settings.url).origin : settings.name;
    const stop: ReporterSignal = this.#abort.signal;
    stop.reporter = { closed: stop };
    this.#settings = settings;
    this.holds = new Holds(settings);
    this.pace = new Pace(settings);
    this.#recovery = new Recovery(settings.clock, settings.steadyNow, sweep);
    this.gate = new Gate((state) => this.#onBreaker({ state, origin, label: settings.name }));
    const hooks: SenderHooks = {
      takeSlot: (signal) => this.pace.takeSlot(signal, this.holds.maySend),
      maySend: this.holds.maySend,
      onBreaker: (event, resetTimeout) => {
        if (event.state === 'open') this.gate.block(settings.steadyNow(), Math.max(resetTimeout, 100));
        if (event.state === 'closed') this.gate.reset();
        this.#onBreaker(event);
      },
    };
    this.#sender = settings.send ? functionSender(settings, hooks) : new UrlSender(settings, hooks);
  }

  #onBreaker(event: BreakerEvent): void {
    if (event.state === 'open') this.#recovery.noteOutage();
    notify(this.#settings.listeners, 'onBreaker', () => event);
  }

  /** Applies the queue's stored state, which all processes share. Returns whether an operator resumed the queue. */
  learn(state: QueueState): boolean {
    const { lastDeliveredAt = -Infinity } = state;
    this.#lastDeliveredAt = Math.min(Math.max(this.#lastDeliveredAt, lastDeliveredAt), this.#settings.clock.now());
    const resumed = this.holds.learn(state);
    if (resumed) this.gate.reopen();
    if (!this.#hasLearnt && state.failingSince !== undefined) this.#continueOutage(state);
    this.#hasLearnt = true;
    return resumed;
  }

  /** Goes on counting the failures of an earlier process, so that a restart in an outage does not end the probes. */
  #continueOutage({ failingSince, lastFailure }: QueueState): void {
    const { clock, steadyNow } = this.#settings;
    this.gate.continueOutage(lastFailure?.inARow ?? 0, steadyNow() - (clock.now() - failingSince!));
  }

  /** Takes the unstored changes to the queue's state. If storing them fails, the next update makes up for it. */
  takeUpdate(): StateUpdate {
    const update = this.#update;
    this.#update = {};
    return update;
  }

  #othersWentThrough({ setback, reportedAt }: Report): boolean {
    const since = setback?.sentAt ?? reportedAt;
    // A `since` in the future was stored before the clock was set back.
    return (
      this.#lastDeliveredAt >= since || (!!setback && since > this.#settings.clock.now() && this.#lastDeliveredAt > 0)
    );
  }

  /**
   * While the backend is down, fails a report's try without a request, so that its schedule advances. Returns
   * `undefined` if the report needs a real request, for example because another report was delivered since its last.
   */
  failWithoutSending<R extends Report>(report: R, claimedAt: number): Tried<R> | undefined {
    const { isDown, isBlocked } = this.gate;
    if (!isDown || report.damaged || (!isBlocked && this.#othersWentThrough(report))) return undefined;
    return this.#refuse(report, claimedAt);
  }

  /** Fails a try without a request. A first or last try is exempt, unless a breaker that the user set is open. */
  #refuse<R extends Report>(report: R, claimedAt: number): Tried<R> | undefined {
    const early = report.due > claimedAt;
    if (isUnsent(report) && !this.gate.isBlocked) return undefined;
    const tried = this.#conclude(report, early ? SKIPPED : this.#refusal(), early);
    return tried.verdict.kind === 'dead' && !this.gate.isBlocked ? undefined : tried;
  }

  release<R extends Report>(report: R): Tried<R> {
    return this.#conclude(report, SKIPPED, true);
  }

  #refusal(own?: FailedResult): FailedResult {
    return {
      ...(this.gate.cause ?? own ?? { error: 'The circuit breaker is open' }),
      kind: 'refused',
      retryAfter: own?.retryAfter,
    };
  }

  /**
   * Sends reports in one request, or in several if a batch is split. `onTried` gets each request's results as they
   * come, and finally those of any reports that were not sent. A report that is due after `claimedAt` uses up no retry.
   */
  async send<R extends Report>(reports: R[], claimedAt: number, onTried: (tried: Tried<R>[]) => void): Promise<void> {
    const settings = this.#settings;
    const finish = (part: R[], result: Result): void =>
      onTried(part.map((report) => this.#conclude(report, result, report.due > claimedAt)));
    const damaged = reports.filter((report) => report.damaged);
    if (damaged.length) {
      finish(damaged, DAMAGED);
      return finish(
        reports.filter((report) => !report.damaged),
        SKIPPED,
      );
    }
    if (reports.length === 1) return finish(reports, await this.#request(reports));
    const failed = reports.filter((report) => !isUnsent(report));
    const history = {
      failedBefore: failed.length > 0,
      backendIsUp: !this.gate.isStruggling && failed.some((report) => this.#othersWentThrough(report)),
      isLastTry: reports.some((report) => report.due <= claimedAt && isOnLastTry(settings, report)),
    };
    const failWithoutSending = (part: R[]): R[] => {
      const tried = part.flatMap((report) => this.#refuse(report, claimedAt) ?? []);
      if (tried.length) onTried(tried);
      return tried.map(({ report }) => report);
    };
    const outlet = { request: (part: R[]) => this.#request(part), finish, failWithoutSending, gate: this.gate };
    await new BatchSend(outlet, history, settings.random).send(reports);
  }

  async #request(reports: Report[]): Promise<Result> {
    const { telemetry, name, steadyNow } = this.#settings;
    const send = (): Promise<Result> => this.#sender.send(reports, this.#abort.signal);
    const saidOffline = saysOffline();
    let result = await (telemetry?.traceDelivery(name, reports, send) ?? send());
    if (result.kind !== 'skipped') {
      const isAnswered = result.kind === 'delivered' || result.kind === 'declined' || result.status !== undefined;
      noteAnswer(saidOffline, isAnswered);
      if (this.holds.noteNetwork() && !isAnswered) result = SKIPPED;
    }
    if (result.kind === 'throttled') result = this.#pauseFor(result);
    this.gate.observe(result, steadyNow(), !this.#sender.hasOwnBreaker);
    if (result.kind === 'refused') result = this.#refusal(result);
    this.#note(result);
    return result;
  }

  /** Pauses the queue after a throttle. If no usable wait is known, returns the result as an ordinary failure. */
  #pauseFor(result: FailedResult): FailedResult {
    const { clock, backoffOn } = this.#settings;
    let wait = result.retryAfter;
    if (
      !wait &&
      clock.now() - this.#lastDeliveredAt < THROTTLING_WITHIN &&
      ruleFor(backoffOn, result.status, result.thrown) < 0
    ) {
      wait = this.holds.throttledFor();
      if (!wait) this.#guessedPause = Math.min(this.#guessedPause * 2 || 1000, LONGEST_GUESSED_PAUSE);
      wait ||= this.#guessedPause;
    }
    if (!wait || wait > LONGEST_RETRY_AFTER) return { ...result, kind: 'failed' };
    this.holds.throttle(wait);
    this.#update.throttledUntil = Math.floor(clock.now() + this.holds.throttledFor());
    return { ...result, retryAfter: wait };
  }

  #note(result: Result): void {
    const now = Math.floor(this.#settings.clock.now());
    const update = this.#update;
    if (result.kind === 'delivered') {
      this.#lastDeliveredAt = now;
      this.#guessedPause = 0;
      this.holds.noteDelivery();
      update.deliveredAt = now;
      if (update.failure) update.failure.since = undefined;
    } else if (isFailed(result)) {
      // A rejection concerns only one report, so it does not start the time towards a stall.
      const since = update.failure?.since ?? (result.kind === 'rejected' ? undefined : now);
      const cause = { status: result.status, error: result.error, inARow: this.gate.failuresInARow };
      update.failure = { ...cause, since, stallAfter: this.#settings.stalled.after };
    }
  }

  #conclude<R extends Report>(report: R, result: Result, early: boolean): Tried<R> {
    const isQueueThrottled = result.kind === 'throttled' && this.#throttleIsFree(report, result);
    const verdict = judge(this.#settings, report, result, early || isQueueThrottled);
    this.#recovery.observe(result, early);
    if (early && isQueueThrottled) this.#recovery.noteThrottledSweep();
    if (result.kind === 'delivered' && report.setback) this.#update.recoveredAt = this.#lastDeliveredAt;
    return { report, result, verdict };
  }

  #throttleIsFree(report: Report, { status, thrown }: FailedResult): boolean {
    const hasOwnLimit = (report.setback?.throttles ?? 0) >= FREE_THROTTLES && this.#othersWentThrough(report);
    return !hasOwnLimit && ruleFor(this.#settings.backoffOn, status, thrown) < 0;
  }

  /** Aborts the requests in flight. */
  stop(): void {
    this.#recovery.stop();
    this.#abort.abort();
  }
}
