import { ConfigError } from '../../config/config-error.ts';
import type { Call } from '../../engine/call.ts';
import { stopped, type Stopped } from '../../engine/outcome.ts';
import type { AuthPolicy } from '../../policy/policy.ts';

/** What each `auth.user` gave at the start of a call. */
export type Users = Map<unknown, unknown>;

/** By a call's attributes, which the calls that resume its body share. */
export const usersAtStart = new WeakMap<object, Users>();

const userOption = (call: Call<Response>): AuthPolicy['user'] => (call.policy.auth as AuthPolicy).user;

/** Notes whom a call belongs to, unless that is known already. */
export function noteUser(call: Call<Response>): void {
  const user = userOption(call);
  if (!user) return;
  const users = usersAtStart.get(call.attributes) ?? new Map();
  if (!users.has(user)) usersAtStart.set(call.attributes, users.set(user, user()));
  if (Object(users.get(user)).then) throw new ConfigError('auth.user', 'expected it to give an id, not a promise');
}

/** Stops a call whose user is no longer signed in. A function that now throws has lost its user too. */
export function stopForUser(call: Call<Response>): Stopped | undefined {
  const user = userOption(call);
  try {
    if (!user || Object.is(user(), usersAtStart.get(call.attributes)!.get(user))) return undefined;
  } catch {}
  if (call.held?.kind === 'threw') call.takeHeld();
  return stopped(new Error('The user has changed since the call began (auth.user)'), 'user-changed');
}
