import { StrictMode } from 'react';
import { createRoot } from 'react-dom/client';
import { Edits } from './edits.ts';
import { Login } from './Login.tsx';
import { useUser } from './session.ts';
import { Shop } from './Shop.tsx';

/** A user's `Edits` outlive a sign-out, since they may hold an edit that the browser could not store. */
const editsByUser = new Map<string, Edits>();

function editsOf(user: string): Edits {
  if (!editsByUser.has(user)) editsByUser.set(user, new Edits(user));
  return editsByUser.get(user)!;
}

addEventListener('beforeunload', (event) => {
  if ([...editsByUser.values()].some((edits) => edits.isAnyOnlyInMemory)) event.preventDefault();
});

function App() {
  const user = useUser();
  const hasUnsavedEdits = [...editsByUser.values()].some(({ unsaved }) => unsaved.edits.length);
  return (
    <>
      {user ? <Shop key={user} user={user} edits={editsOf(user)} /> : <Login hasUnsavedEdits={hasUnsavedEdits} />}
      <footer>
        <a href="/backend" target="_blank">
          Make the backend fail
        </a>
      </footer>
    </>
  );
}

createRoot(document.getElementById('root')!).render(
  <StrictMode>
    <App />
  </StrictMode>,
);
