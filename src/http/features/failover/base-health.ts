import { LONGEST_PAUSE } from '../../../engine/stages/decide.ts';

const FAILURES_IN_A_ROW = 3;
export const PROBE_GAP = 5000;
/** A call makes a trial only if no lower-risk call has skipped the base for this long. */
const WAIT_FOR_SAFER_CALL = 60_000;
/** After a failed trial, the next waits for this many calls and a doubled gap of at most `LONGEST_TRIAL_GAP`. */
const CALLS_BETWEEN_TRIALS = 20;
const LONGEST_TRIAL_GAP = 300_000;

/** `timeout`: no answer came. `body`: an answer began, and its body was cut or fell silent. */
export type FaultKind = 'timeout' | 'body' | 'other';

/** An extra request that checks whether a base is back: a copy of a GET or HEAD call, or a bare HEAD. */
export type Probe = 'copy' | 'head';

/** Risk levels: what a call loses by checking a base that is still down. Nothing, one attempt, or the whole call. */
export const READ = 0;
export const REPEATABLE_WRITE = 1;
export const SINGLE_WRITE = 2;

/** What the calls of a client know about one base: whether it is failing, and when to check it again. */
export class BaseHealth {
  /** Set while the base is known to be down. */
  down?: { since: number; kind: FaultKind };
  /** The end of a wait that the base has asked for. */
  waitUntil = -Infinity;
  succeededAt = -Infinity;
  /** The state that the log and the listeners were last told. */
  told: 'ok' | 'failing' = 'ok';
  /** One callback for each call that is queued for the base, to be run when the base begins to fail. */
  readonly queued = new Set<() => void>();
  #failures = 0;
  #nextProbeAt = 0;
  #hasAnsweredHead = false;
  /** When a call last skipped the base, indexed by risk level. */
  #passedOverAt: number[] = [];
  /** What the next trial waits for. It is set when a trial begins, and cleared by a success. */
  #nextTrial?: { calls: number; gap: number; at: number };

  isFailing(now: number): boolean {
    return !!this.down || now < this.waitUntil;
  }

  noteSuccess(began: number, now: number): void {
    // After a body failure, ignore earlier requests: their headers arrived, but their bodies may still fail.
    if (this.down?.kind === 'body' && began <= this.down.since) return;
    // After a body failure, keep the gap between trials, since this response's body may fail too.
    if (this.down?.kind !== 'body') this.#nextTrial = undefined;
    this.succeededAt = now;
    this.#failures = 0;
    this.down = undefined;
  }

  /** One timeout or failed body marks the base down. Requests that began before the last success are ignored. */
  noteFailure(kind: FaultKind, began: number, now: number): void {
    if (began < this.succeededAt || (kind === 'other' && ++this.#failures < FAILURES_IN_A_ROW)) return;
    if (!this.down) this.#nextProbeAt = now + PROBE_GAP;
    this.down = { since: this.down?.since ?? now, kind: this.down?.kind === 'body' ? 'body' : kind };
    this.#hasAnsweredHead = false;
  }

  noteWait(ms: number, now: number): void {
    this.waitUntil = Math.max(this.waitUntil, now + Math.min(ms, LONGEST_PAUSE));
  }

  noteAnswerToHead(): void {
    this.#hasAnsweredHead = true;
    this.#nextProbeAt = -Infinity;
  }

  /** Schedules the next trial. One that a guard or a hook kept from being sent does not count as failed. */
  noteEndOfTrial(now: number, wasSent: boolean): void {
    const trial = this.#nextTrial;
    if (trial)
      this.#nextTrial = wasSent ? { ...trial, at: now + trial.gap } : { calls: 0, gap: trial.gap / 2, at: now };
  }

  /** Counts a call that skips this down base, and returns any check that is due. `'trial'`: send the call here. */
  claimCheck(risk: number, now: number): Probe | 'trial' | undefined {
    const isRead = risk === READ;
    this.#passedOverAt[risk] = now;
    const trial = this.#nextTrial;
    const isTrialHeld = trial && (trial.calls-- > 0 || now < trial.at);
    if (now < Math.max(this.#nextProbeAt, this.waitUntil) || (!isRead && isTrialHeld)) return undefined;

    const check = isRead ? 'copy' : this.#hasAnsweredHead ? 'trial' : 'head';
    if (check === 'trial') {
      if (this.#passedOverAt.slice(0, risk).some((at) => now - at < WAIT_FOR_SAFER_CALL)) return undefined;
      const gap = Math.min(2 * (trial?.gap ?? PROBE_GAP), LONGEST_TRIAL_GAP);
      this.#nextTrial = { calls: CALLS_BETWEEN_TRIALS, gap, at: Infinity };
    }
    this.#nextProbeAt = now + PROBE_GAP;
    this.#hasAnsweredHead = false;
    return check;
  }
}
