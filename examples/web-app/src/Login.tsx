import { useActionState } from 'react';
import { HTTPError } from 'resilient-client';
import { api } from './api.ts';
import { setSession, type Session } from './session.ts';

type Attempt = { user: string; problem?: string };

async function signIn(_: Attempt, form: FormData): Promise<Attempt> {
  const user = String(form.get('user'));
  try {
    // Here a 401 means a wrong password, so no token is to be renewed. Offline, the call fails and does not wait.
    const policy = { auth: false, waitOnline: false } as const;
    setSession(await api.post('login', { json: Object.fromEntries(form), policy }).json<Session>());
    void navigator.storage?.persist(); // Otherwise the browser may evict unsaved edits when the disk is nearly full.
    return { user };
  } catch (error) {
    const isWrong = error instanceof HTTPError && error.response.status === 401;
    return { user, problem: isWrong ? 'The name or the password is wrong.' : 'The shop cannot be reached. Try again.' };
  }
}

export function Login({ hasUnsavedEdits }: { hasUnsavedEdits: boolean }) {
  const [{ user, problem }, action, isPending] = useActionState(signIn, { user: '' });
  return (
    <main>
      <section>
        <h2>Sign in to the corner shop</h2>
        {hasUnsavedEdits && <p className="busy">You are signed out. Sign in again to save your last edits.</p>}
        <p className="hint">Use any name, and the password “demo”.</p>
        <form action={action}>
          <div className="field">
            <label htmlFor="user">Name</label>
            <input id="user" name="user" defaultValue={user} required autoComplete="username" autoCapitalize="none" />
          </div>
          <div className="field">
            <label htmlFor="password">Password</label>
            <input id="password" name="password" type="password" required autoComplete="current-password" />
          </div>
          <button className="primary" disabled={isPending}>
            Sign in
          </button>
        </form>
        {problem && (
          <p role="alert" className="problem">
            {problem}
          </p>
        )}
      </section>
    </main>
  );
}
