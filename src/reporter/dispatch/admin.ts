import type { Clock } from '../../policy/clock.ts';
import { deadLetterOf, PAGE, pendingReportOf, type Admin, type Selection } from '../queue/admin.ts';
import type { Outbox, SeqRange } from '../stores/store.ts';

/** Listing is quicker in larger pages, which the stores also bound in bytes. */
const LIST_PAGE = 5 * PAGE;

export function administer(open: () => Promise<Outbox>, clock: Clock): Admin {
  const now = (): number => Math.floor(clock.now());

  /** Ends with what was stored at its start, or a report that dies again would be met again. */
  async function* pages<T extends { seq: number }>(read: (outbox: Outbox, range: SeqRange) => Promise<T[]>) {
    const { last } = await (await open()).summary();
    for (let after = 0; ;) {
      const page = await read(await open(), { after, last });
      if (!page.length) return;
      yield page;
      after = page.at(-1)!.seq;
    }
  }
  const deadPages = () => pages((outbox, range) => outbox.dead(range, LIST_PAGE));

  const changeDead =
    (change: (outbox: Outbox, keys: readonly string[]) => Promise<number>) =>
    async (selection: Selection, onProgress?: (count: number) => void): Promise<number> => {
      if (typeof selection !== 'function') return change(await open(), selection);
      let count = 0;
      for await (const page of deadPages()) {
        const keys = page.filter(({ death }) => selection(death)).map(({ key }) => key);
        if (keys.length) count += await change(await open(), keys);
        onProgress?.(count);
      }
      return count;
    };

  return {
    now,
    async status() {
      const { pending, dead, oldest, hasFailed, readyAt, state } = await (await open()).summary();
      // Until a turn has noticed that the clock stepped back, the stored time is the better one.
      const oldestAge = oldest === undefined ? 0 : Math.max(Math.max(now(), state.seenAt ?? 0) - oldest, 0);
      return { pending, dead, oldestAge, hasFailed, readyAt, state };
    },
    owedAlerts: async () => (await open()).owedAlerts(),
    changeState: async (change) => (await open()).changeState(change),
    async *pending() {
      const { throttledUntil = 0 } = (await (await open()).summary()).state;
      for await (const page of pages((outbox, range) => outbox.pending(range, LIST_PAGE))) {
        for (const report of page) yield pendingReportOf(report, Math.max(report.nextTryAt, throttledUntil));
      }
    },
    async *deadLetters() {
      for await (const page of deadPages()) for (const dead of page) yield deadLetterOf(dead, dead.death);
    },
    redrive: changeDead((outbox, keys) => outbox.redrive(keys, now())),
    discard: changeDead((outbox, keys) => outbox.discard(keys)),
    skip: async (keys) => (await open()).skip(keys, now()),
  };
}
