import { ConfigError } from '../../../config/config-error.ts';
import { callState } from '../../../engine/call/call-state.ts';
import { rethrowAsCredentialError } from '../../../engine/errors/credential-errors.ts';
import { UserChangedError } from '../../../engine/errors/errors.ts';
import { stopped, type Stopped } from '../../../engine/call/outcome.ts';
import type { AuthPolicy } from '../../../policy/policy.ts';
import type { RequestCall } from '../../request-task.ts';

/** What each `auth.user` gave at the start of a call. */
export type Users = Map<unknown, unknown>;

/** The users recorded when a call began. A call made for another, as to resume a body, shares its parent's. */
export const usersAtStart: (call: RequestCall) => Users = callState(({ task }: RequestCall) =>
  task.parent ? usersAtStart(task.parent) : new Map(),
);

const userOption = (call: RequestCall): AuthPolicy['user'] => (call.policy.auth as AuthPolicy).user;

/** Records the result of `auth.user` for this call, unless it is recorded already. */
export function noteUser(call: RequestCall): void {
  const user = userOption(call);
  if (!user) return;
  const users = usersAtStart(call);
  try {
    if (!users.has(user)) users.set(user, user());
  } catch (error) {
    rethrowAsCredentialError(error);
  }
  if (Object(users.get(user)).then) throw new ConfigError('auth.user', 'expected it to give an id, not a promise');
}

/** The id of the user whom a call belongs to, if `auth.user` is set. */
export const userOf = (call: RequestCall): unknown => usersAtStart(call).get(userOption(call));

/** Stops a call whose user is no longer signed in. If `auth.user` now throws, that counts as a change too. */
export function stopForUser(call: RequestCall): Stopped | undefined {
  const user = userOption(call);
  try {
    if (!user || Object.is(user(), userOf(call))) return undefined;
  } catch {}
  if (call.held?.kind === 'threw') call.takeHeld();
  return stopped(new UserChangedError('The user has changed since the call began (auth.user)'), 'user-changed');
}
