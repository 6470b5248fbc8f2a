import type { Unsaved } from './edits.ts';

export type Status = { text: string; tone: 'good' | 'busy' | 'bad' };

/** The status says "Saved" only when the outbox has been read, and no edit is waiting, refused or given up. */
export function statusOf({ edits, outbox }: Unsaved, isOnline: boolean): Status {
  const failed = edits.filter(({ problem }) => problem).map(({ note }) => note.title);
  const count = edits.length === 1 ? '1 edit' : `${edits.length} edits`;
  if (failed.length) return { tone: 'bad', text: `Not saved: ${failed.join(', ')}` };
  if (outbox === 'unreadable') return { tone: 'bad', text: 'This browser’s storage cannot be read' };
  if (!isOnline) return { tone: 'busy', text: edits.length ? `Offline, with ${count} to send` : 'Offline' };
  if (edits.length) return { tone: 'busy', text: `Saving ${count}…` };
  if (outbox === 'unread') return { tone: 'busy', text: 'Loading…' };
  return { tone: 'good', text: 'Saved' };
}
