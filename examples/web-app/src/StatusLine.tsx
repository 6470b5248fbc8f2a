import { onlineManager } from '@tanstack/react-query';
import { useSyncExternalStore } from 'react';
import type { Edits } from './edits.ts';
import { useUnsaved } from './notes.ts';
import { statusOf } from './status.ts';

export function StatusLine({ edits }: { edits: Edits }) {
  const isOnline = useSyncExternalStore(onlineManager.subscribe, () => navigator.onLine);
  const { text, tone } = statusOf(useUnsaved(edits), isOnline);
  return <output className={`status ${tone}`}>{text}</output>;
}
