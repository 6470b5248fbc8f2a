/** What `auth.token`, `auth.user` and `beforeAttempt` have thrown. Its status is no answer to the call. */
export const credentialErrors = new WeakSet<object>();

/** Notes an error in `credentialErrors`, and throws it on unchanged. */
export function rethrowAsCredentialError(error: unknown): never {
  credentialErrors.add(Object(error));
  throw error;
}

/** Runs a function of the user's that gets credentials, and notes what it throws. */
export async function gettingCredentials<R>(get: () => R): Promise<Awaited<R>> {
  try {
    return await get();
  } catch (error) {
    rethrowAsCredentialError(error);
  }
}

/** What `auth` knows of a response: the token that its request carried, and why a 401 brought no new one. */
export interface AuthFacts {
  token: unknown;
  renewalError?: Error;
}

/** By the response's headers, which is all that the errors of some SDKs keep of it. */
export const authFacts = new WeakMap<object, AuthFacts | undefined>();
