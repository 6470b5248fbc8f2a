import { QueryClientProvider } from '@tanstack/react-query';
import { useEffect, useState } from 'react';
import { createQueryClient } from './api.ts';
import type { Edits } from './edits.ts';
import { NoteList } from './NoteList.tsx';
import { OrderForm } from './OrderForm.tsx';
import { setSession } from './session.ts';
import { StatusLine } from './StatusLine.tsx';

/** The page of a signed-in user. Its query cache ends with it, so the next user sees nothing of this one's. */
export function Shop({ user, edits }: { user: string; edits: Edits }) {
  const [queryClient] = useState(createQueryClient);
  useEffect(() => edits.start(), [edits]);

  function signOut() {
    const question = 'Some edits are not saved. They wait in this browser until you sign in again. Sign out?';
    if (!edits.unsaved.edits.length || confirm(question)) setSession(null);
  }

  return (
    <QueryClientProvider client={queryClient}>
      <header>
        <h1>Corner shop</h1>
        <span className="user">{user}</span>
        <button onClick={signOut}>Sign out</button>
        <StatusLine edits={edits} />
      </header>
      <main>
        <NoteList edits={edits} />
        <OrderForm user={user} />
      </main>
    </QueryClientProvider>
  );
}
