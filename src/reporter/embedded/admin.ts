import type { Clock } from '../../policy/clock.ts';
import { deadLetterOf, PAGE, type Admin } from '../admin.ts';
import type { Outbox } from '../stores/store.ts';

export function administer(open: () => Promise<Outbox>, clock: Clock): Admin {
  /** Ends with what was stored at its start, or a report that dies again would be met again. */
  async function* pages() {
    const { last } = await (await open()).summary();
    for (let after = 0; ;) {
      const page = await (await open()).dead({ after, last }, PAGE);
      yield page;
      if (page.length < PAGE) return;
      after = page.at(-1)!.seq;
    }
  }

  return {
    async stats() {
      const { pending, dead, oldest } = await (await open()).summary();
      return { pending, dead, oldestAge: oldest === undefined ? 0 : Math.max(clock.now() - oldest, 0) };
    },
    async *deadLetters() {
      for await (const page of pages()) yield* page.map((dead) => deadLetterOf(dead, dead.death));
    },
    async redrive(keys) {
      const redrive = async (some: readonly string[]): Promise<number> =>
        (await open()).redrive(some, Math.floor(clock.now()));
      if (keys) return redrive(keys);
      let count = 0;
      for await (const page of pages()) count += await redrive(page.map(({ key }) => key));
      return count;
    },
    discard: async (keys) => (await open()).discard(keys),
  };
}
