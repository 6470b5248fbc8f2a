import type { Outcome } from '../outcome.ts';
import type { Guard, GuardedCall, Permit, Refusal } from './guard.ts';

type Collected = Refusal | undefined;

/** The permits of one attempt. */
export class Permits {
  #held: Permit[] = [];

  /** Asks each guard in turn, and gives the refusal if there is one. It is asynchronous only if a guard waits. */
  collect(guards: readonly Guard[], call: GuardedCall, first?: boolean): Collected | Promise<Collected> {
    while (this.#held.length < guards.length) {
      const answer = guards[this.#held.length]!.admit(call, first);
      if ('then' in answer) return answer.then((late) => this.keep(late) ?? this.collect(guards, call, first));
      const refusal = this.keep(answer);
      if (refusal) return refusal;
    }
    return undefined;
  }

  /** Holds a permit, and gives a refusal back. */
  keep(answer: Permit | Refusal): Collected {
    if (answer.kind !== 'permit') return answer;
    this.#held.push(answer);
    return undefined;
  }

  start(): void {
    for (const permit of this.#held) permit.start?.();
  }

  /** Tells each guard how the attempt ended, or with no outcome, that it was not made. */
  end(outcome?: Outcome<unknown>): void {
    while (this.#held.length) this.#held.pop()!.end(outcome);
  }
}
