import type { Clock } from '../../policy/clock.ts';
import { deadLetterOf, PAGE, pendingReportOf, type Admin } from '../api/admin.ts';
import { fits, type Filter } from '../api/filter.ts';
import { OutboxError } from '../queue/outbox-error.ts';
import type { Dead, Outbox, SeqRange } from '../stores/store.ts';

/** Listing is quicker in larger pages, which the stores also bound in bytes. */
const LIST_PAGE = 5 * PAGE;
const ALL = { after: 0, last: Number.MAX_SAFE_INTEGER };

function fitsWhole(filter: Filter, { id, death, superseded }: Dead): boolean {
  if (filter.superseded !== undefined && superseded === undefined)
    throw new OutboxError(
      'unavailable',
      'The filter superseded needs the SQL that `resilient-client outbox schema` prints',
    );
  return fits(filter, id, death) && (filter.superseded ?? superseded) === superseded;
}

/** `keepsLatest` comes from the reporter's `keep`. The command line omits it, and the stored value applies. */
export function administer(open: () => Promise<Outbox>, clock: Clock, keepsLatest = false): Admin {
  const now = (): number => Math.floor(clock.now());
  const summary = async () => (await open()).summary();

  async function* pages<T extends { seq: number }>(
    last: number,
    read: (outbox: Outbox, range: SeqRange) => Promise<T[]>,
  ) {
    for (let after = 0; after < last;) {
      const page = await read(await open(), { after, last });
      if (!page.length) return;
      yield page;
      after = page.at(-1)!.seq;
    }
  }

  /** Pages through the dead letters stored at the start, so that a redriven one that dies again is not seen twice. */
  async function* deadPages(filter: Filter): AsyncGenerator<Dead[]> {
    for await (const page of pages((await summary()).last, (outbox, range) => outbox.dead(range, LIST_PAGE))) {
      yield page.filter((dead) => fitsWhole(filter, dead));
    }
  }

  async function* keyPages(filter: Filter): AsyncGenerator<readonly string[]> {
    if (filter.keys) yield filter.keys;
    else for await (const page of deadPages(filter)) if (page.length) yield page.map(({ key }) => key);
  }

  return {
    now,
    async status() {
      const { pending, dead, oldest, hasFailed, readyAt, state } = await summary();
      // If the clock was set back and no round has adjusted the stored times yet, measure from `seenAt`.
      const oldestAge = oldest === undefined ? 0 : Math.max(Math.max(now(), state.seenAt ?? 0) - oldest, 0);
      return { pending, dead, oldestAge, hasFailed, readyAt, state };
    },
    async lateness({ pending, oldestAge, readyAt = Infinity }) {
      const outbox = await open();
      if (!pending || !(await outbox.pending(ALL, 1))[0]?.extras?.delay) return oldestAge;
      const begun = await outbox.pending(ALL, PAGE, { begunBy: now() });
      const starts = begun.map(({ reportedAt, extras }) => reportedAt + (extras?.delay ?? 0));
      return Math.max(now() - Math.min(readyAt, ...starts), 0);
    },
    owedAlerts: async () => (await open()).owedAlerts(),
    unresolved: async () => (await open()).unresolved(),
    changeState: async (change) => (await open()).changeState(change),
    async *pending(ids) {
      const { last, state } = await summary();
      const read = (outbox: Outbox, range: SeqRange) => outbox.pending(range, LIST_PAGE, ids && { ids });
      for await (const page of pages(ids ? ALL.last : last, read)) {
        for (const report of page) yield pendingReportOf(report, Math.max(report.nextTryAt, state.throttledUntil ?? 0));
      }
    },
    async *deadLetters(filter) {
      for await (const page of deadPages(filter))
        yield* page.map((dead) => deadLetterOf(dead, dead.death, dead.superseded));
    },
    async redrive({ superseded, ...filter }, onProgress) {
      const onlyByKey = !filter.keys && (keepsLatest || !!(await summary()).state.keepsLatest);
      const result = { count: 0, superseded: 0, skipsSuperseded: superseded === false || onlyByKey };
      // Let the store skip superseded dead letters atomically, since a later report may be made at any moment.
      for await (const keys of keyPages({ ...filter, superseded: superseded || undefined })) {
        const part = await (await open()).redrive(keys, now(), result.skipsSuperseded);
        result.superseded += part.superseded;
        result.count += part.count;
        onProgress?.(result.count);
      }
      return result;
    },
    async discard(filter, onProgress) {
      let count = 0;
      for await (const keys of keyPages(filter)) {
        count += await (await open()).discard(keys);
        onProgress?.(count);
      }
      return count;
    },
    skip: async (keys) => (await open()).skip(keys, now()),
    cancel: async (keys) => (await open()).cancel(keys, now()),
  };
}
