import { LONGEST_PAUSE } from '../../../engine/stages/decide.ts';

const FAILURES_IN_A_ROW = 3;
export const PROBE_GAP = 5000;
/** A write tries a base only if no GET or HEAD has come for this long, since a read can probe without any risk. */
const TIME_WITHOUT_READS = 60_000;
/** After a failed trial, the next one waits for this many calls, and twice as long as before, up to the longest gap. */
const CALLS_BETWEEN_TRIALS = 20;
const LONGEST_TRIAL_GAP = 300_000;

/** `timeout`: no answer came. `body`: an answer began, and its body was cut or fell silent. */
export type FaultKind = 'timeout' | 'body' | 'other';

/**
 * How a call finds out whether a base is back. `copy` and `head` are probes: a copy of a read, or a bare HEAD, beside the
 * call. In a `trial`, a write itself goes to the base.
 */
export type Check = 'copy' | 'head' | 'trial';

/** What the calls of a client know about one base: whether it is failing, and when to check it again. */
export class BaseHealth {
  /** Set while the base is known to be down. */
  down?: { since: number; kind: FaultKind; hasAnsweredHead?: boolean; lastReadAt?: number };
  /** The end of a wait that the base has asked for. */
  waitUntil = -Infinity;
  succeededAt = -Infinity;
  /** The state that the log and the listeners were last told. */
  told: 'ok' | 'failing' = 'ok';
  /** One callback for each call that is queued for the base, to be run when the base begins to fail. */
  readonly queued = new Set<() => void>();
  #failures = 0;
  #nextProbeAt = 0;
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
  }

  noteWait(ms: number, now: number): void {
    this.waitUntil = Math.max(this.waitUntil, now + Math.min(ms, LONGEST_PAUSE));
  }

  noteAnswerToHead(): void {
    if (this.down) this.down.hasAnsweredHead = true;
    this.#nextProbeAt = -Infinity;
  }

  /** A trial that a guard or a hook kept from being sent has not failed. */
  noteEndOfTrial(now: number, wasSent: boolean): void {
    const trial = this.#nextTrial;
    if (trial)
      this.#nextTrial = wasSent ? { ...trial, at: now + trial.gap } : { calls: 0, gap: trial.gap / 2, at: now };
  }

  /** Counts a call that passes the base over, and gives the check that this call is to make, if one is due. */
  claimCheck(isRead: boolean, now: number): Check | undefined {
    const { down } = this;
    if (!down) return undefined;
    if (isRead) down.lastReadAt = now;
    const trial = this.#nextTrial;
    const isTrialHeld = trial && (trial.calls-- > 0 || now < trial.at);
    if (now < Math.max(this.#nextProbeAt, this.waitUntil) || (!isRead && isTrialHeld)) return undefined;

    const check = isRead ? 'copy' : down.hasAnsweredHead ? 'trial' : 'head';
    if (check === 'trial') {
      if (now - (down.lastReadAt ?? -Infinity) < TIME_WITHOUT_READS) return undefined;
      const gap = Math.min(2 * (trial?.gap ?? PROBE_GAP), LONGEST_TRIAL_GAP);
      this.#nextTrial = { calls: CALLS_BETWEEN_TRIALS, gap, at: Infinity };
    }
    this.#nextProbeAt = now + PROBE_GAP;
    down.hasAnsweredHead = false;
    return check;
  }
}
