/** Errors thrown by `auth.token`, `auth.user` or `beforeAttempt`. A status on one is not the backend's answer. */
export const credentialErrors = new WeakSet<object>();

/** Adds an error to `credentialErrors`, and rethrows it. */
export function rethrowAsCredentialError(error: unknown): never {
  credentialErrors.add(Object(error));
  throw error;
}

/** Runs a user's function that gets credentials, and adds what it throws to `credentialErrors`. */
export async function gettingCredentials<R>(get: () => R): Promise<Awaited<R>> {
  try {
    return await get();
  } catch (error) {
    rethrowAsCredentialError(error);
  }
}

/** What `auth` knows of a response: the token that its request carried, and why renewal failed after a 401. */
export interface AuthFacts {
  token: unknown;
  renewalError?: Error;
}

/** Keyed by the response's `headers` object, since the errors of some SDKs keep no other part of the response. */
export const authFacts = new WeakMap<object, AuthFacts | undefined>();
