import type { Reporter } from 'resilient-client/reporter';
import { log } from './log.ts';

/** Logs each change of the queue's state or cause. By itself, a reporter logs no try that it will repeat. */
export function logHealth(reporter: Pick<Reporter, 'subscribe'>): void {
  let lastNews = 'The queue is ok';
  reporter.subscribe(({ state, cause, pending }) => {
    const line = `The queue is ${state}${cause ? `: ${cause}` : ''}`;
    // In an outage the cause names another run's URL, or the other region,, which is no news.
    const news = line.replace(/https?:\S+|\S+:\d+/g, '');
    if (news !== lastNews) log[state === 'ok' ? 'info' : 'warn']({ pending }, line);
    lastNews = news;
  });
}
