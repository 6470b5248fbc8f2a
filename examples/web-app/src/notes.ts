import { useQuery, useQueryClient } from '@tanstack/react-query';
import { useEffect, useSyncExternalStore } from 'react';
import { api } from './api.ts';
import type { Edit, Edits, Note } from './edits.ts';

const queryKey = ['notes'];

function withEdits(notes: Note[], edits: Edit[]): Note[] {
  const all = [...notes, ...edits.map(({ note }) => note)];
  return [...new Map(all.map((note) => [note.id, note])).values()];
}

export const useUnsaved = (edits: Edits) => useSyncExternalStore(edits.subscribe, () => edits.unsaved);

/** The backend's notes, with the unsaved edits laid over them. */
export function useNotes(edits: Edits) {
  const queryClient = useQueryClient();
  const query = useQuery({ queryKey, queryFn: ({ signal }) => api.get('notes', { signal }).json<Note[]>() });

  // When an edit is no longer unsaved, the list is fetched again. Until it arrives, the cache holds what was delivered.
  useEffect(() => {
    let before = edits.unsaved.edits;
    return edits.subscribe(() => {
      const now = edits.unsaved.edits;
      const gone = before.filter((edit) => !now.some(({ note }) => note.id === edit.note.id));
      before = now;
      if (!gone.length) return;
      const delivered = gone.filter(({ problem }) => !problem);
      void queryClient.cancelQueries({ queryKey }); // A request under way may bring the old text.
      queryClient.setQueryData<Note[]>(queryKey, (notes = []) => withEdits(notes, delivered));
      void queryClient.invalidateQueries({ queryKey });
    });
  }, [edits, queryClient]);

  const unsaved = useUnsaved(edits);
  // Before the outbox is read, the list could show an old text, and the user could type over a newer one.
  const notes = unsaved.outbox === 'unread' ? [] : withEdits(query.data ?? [], unsaved.edits);
  return { query, notes, unsaved };
}
