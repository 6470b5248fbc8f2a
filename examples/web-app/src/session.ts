import { useSyncExternalStore } from 'react';

export type Tokens = { token: string; refreshToken: string };
export type Session = Tokens & { user: string };

/** The session is in localStorage, so that all tabs share it. */
export const session = (): Session | null => JSON.parse(localStorage.getItem('session') ?? 'null');

export function setSession(next: Session | null) {
  localStorage.setItem('session', JSON.stringify(next));
  dispatchEvent(new Event('storage')); // The browser sends this event only to the other tabs.
}

function subscribe(onChange: () => void) {
  addEventListener('storage', onChange);
  return () => removeEventListener('storage', onChange);
}

export const useUser = () => useSyncExternalStore(subscribe, () => session()?.user);
