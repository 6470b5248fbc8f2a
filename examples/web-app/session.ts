export type Session = { user: string; token: string; refreshToken: string };

export const session = (): Session | null => JSON.parse(localStorage.getItem('session') ?? 'null');

export function setSession(next: Session | null) {
  localStorage.setItem('session', JSON.stringify(next));
  dispatchEvent(new Event('storage')); // The browser tells only the other tabs.
}
