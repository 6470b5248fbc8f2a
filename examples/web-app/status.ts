import { useSyncExternalStore } from 'react';

const calls = new Map<object, string>();
const views = new Set<() => void>();
let unsaved = 0;

export function showCall(call: object, text: string) {
  if (text) calls.set(call, text);
  else calls.delete(call);
  views.forEach((update) => update());
}

export function showUnsaved(count: number) {
  unsaved = count;
  views.forEach((update) => update());
}

const subscribe = (update: () => void) => (views.add(update), () => void views.delete(update));
const read = () => [...calls.values()][0] ?? (unsaved ? `${unsaved} not yet saved` : 'Saved');

export const useStatus = () => useSyncExternalStore(subscribe, read);
