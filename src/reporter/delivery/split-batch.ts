import type { Result } from './result.ts';
import type { Report } from '../records.ts';

/** Halves a batch that the backend does not take, until the bad report stands alone. Gives each tried report its result. */
export async function sendSplitting(
  reports: Report[],
  sendOnce: (part: Report[]) => Promise<Result>,
): Promise<Map<Report, Result>> {
  const results = new Map<Report, Result>();
  const stuckIds = new Set<string>();
  let outage: Result | undefined;
  const sendPart = async (part: Report[]): Promise<void> => {
    const free = part.filter(({ id }) => !stuckIds.has(id));
    if (!free.length) return;
    const result = outage ?? (await sendOnce(free));
    const aboutContent = result.kind === 'rejected' || result.kind === 'declined';
    if (aboutContent && free.length > 1) {
      await sendPart(free.splice(0, free.length >> 1));
      return sendPart(free);
    }
    if (!aboutContent && result.kind !== 'delivered') outage = result;
    for (const report of free) {
      // Only the first report of an id spends a try. Those behind it wait their turn.
      if (!stuckIds.has(report.id)) results.set(report, result);
      if (result.kind !== 'delivered' && result.kind !== 'rejected') stuckIds.add(report.id);
    }
  };
  await sendPart(reports);
  return results;
}
