import { LONGEST_PAUSE } from '../../../engine/stages/decide.ts';

const FAILURES_IN_A_ROW = 3;
export const PROBE_GAP = 5000;
/** A call makes a trial only if no call that risks less has come for this long. */
const WAIT_FOR_SAFER_CALL = 60_000;
/** After a failed trial, the next one waits for this many calls, and twice as long as before, up to the longest gap. */
const CALLS_BETWEEN_TRIALS = 20;
const LONGEST_TRIAL_GAP = 300_000;

/** `timeout`: no answer came. `body`: an answer began, and its body was cut or fell silent. */
export type FaultKind = 'timeout' | 'body' | 'other';

/** A request beside a call, which finds out whether a base is back: a copy of a read, or a bare HEAD. */
export type Probe = 'copy' | 'head';

/** What a call risks if the base is still down, from the least: nothing, the time of one attempt, or the whole call. */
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
  /** When a call last passed the base over, for each risk. */
  #passedOverAt: number[] = [];
  /** What the next trial waits for. It is set when a trial begins, and cleared by a success. */
  #nextTrial?: { calls: number; gap: number; at: number };

  isFailing(now: number): boolean {
    return !!this.down || now < this.waitUntil;
  }

  noteSuccess(began: number, now: number): void {
    // The headers of earlier requests say nothing about their bodies.
    if (this.down?.kind === 'body' && began <= this.down.since) return;
    // The body of this answer may yet die too, and its trial has then failed.
    if (this.down?.kind !== 'body') this.#nextTrial = undefined;
    this.succeededAt = now;
    this.#failures = 0;
    this.down = undefined;
  }

  /** One timeout or dead body shows that the base is down. A request that began before the last success shows nothing. */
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

  /** A trial that a guard or a hook kept from being sent has not failed. */
  noteEndOfTrial(now: number, wasSent: boolean): void {
    const trial = this.#nextTrial;
    if (trial)
      this.#nextTrial = wasSent ? { ...trial, at: now + trial.gap } : { calls: 0, gap: trial.gap / 2, at: now };
  }

  /** Counts a call that passes a base that is down, and gives its probe if one is due. In a trial the call itself goes there. */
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
