import type { BaseHealth } from './base-health.ts';

/** What the choice needs to know of a base. */
export interface Candidate {
  health: Readonly<Pick<BaseHealth, 'down' | 'succeededAt' | 'isFailing'>>;
  /** When the backoff, or the base's own Retry-After, lets the call come back to it. */
  readyAt?: number;
}

/** The inputs to the choice of a base for a call's next request. */
export interface Situation<Base> {
  now: number;
  /** In order of preference. */
  bases: readonly Base[];
  /** Whether the call may use a base at all. */
  isUsable(base: Base): boolean;
  /** The base at which the call's last request has failed. */
  failed?: Base;
  /** The base that the call was about to use. It is kept, unless it no longer works and another is ready. */
  planned?: Base;
}

/** Where the next request goes, and how long the call has to wait before that. The bases take turns after a failure. */
export function pickBase<Base extends Candidate>(situation: Situation<Base>): { base: Base; wait: number } {
  const { now, bases, isUsable, failed, planned } = situation;
  const waitFor = ({ readyAt = now }: Base): number => Math.max(readyAt - now, 0);
  const start = failed ? bases.indexOf(failed) + 1 : 0;
  const inTurn = [...bases.slice(start), ...bases.slice(0, start)];
  const works = (one: Base): boolean => !one.health.isFailing(now) && isUsable(one);

  /**
   * Used when every base is failing. A first attempt avoids bases that time out. A retry skips bases that have been
   * down since before the failed base last worked, so that attempts go to a flaky base rather than a dead one.
   */
  const isWorthTrying = (one: Base): boolean => {
    const { down } = one.health;
    const hasChance = failed
      ? one === failed || !down || down.since > failed.health.succeededAt
      : down?.kind !== 'timeout';
    return hasChance && isUsable(one);
  };

  const base = planned
    ? ((works(planned) ? planned : inTurn.find((one) => !waitFor(one) && works(one))) ?? planned)
    : (inTurn.find(works) ?? inTurn.find(isWorthTrying) ?? inTurn.find(isUsable) ?? failed ?? bases[0]!);
  return { base, wait: waitFor(base) };
}
