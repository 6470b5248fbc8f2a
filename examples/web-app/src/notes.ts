import { useQuery, useQueryClient } from '@tanstack/react-query';
import { useEffect, useSyncExternalStore } from 'react';
import { api } from './api.ts';
import type { Edit, Edits, Note } from './edits.ts';

const queryKey = ['notes'];

const withEdits = (notes: Note[], edits: Edit[]): Note[] =>
  notes.map((note) => edits.find((edit) => edit.note.id === note.id)?.note ?? note);

export const useUnsaved = (edits: Edits) => useSyncExternalStore(edits.subscribe, () => edits.unsaved);

/** The backend's notes, with the unsaved edits laid over them. */
export function useNotes(edits: Edits) {
  const queryClient = useQueryClient();
  const query = useQuery({ queryKey, queryFn: ({ signal }) => api.get('notes', { signal }).json<Note[]>() });

  // The list is fetched again after a delivery by any tab. Until it arrives, the cache holds what was delivered.
  useEffect(() => {
    let before = edits.unsaved;
    return edits.subscribe(() => {
      const now = edits.unsaved;
      const gone = before.edits.filter((edit) => !now.edits.some(({ note }) => note.id === edit.note.id));
      const isNews = gone.length > 0 || now.lastDeliveredAt !== before.lastDeliveredAt;
      before = now;
      if (!isNews) return;
      const delivered = gone.filter(({ problem }) => !problem);
      void queryClient.cancelQueries({ queryKey }); // A request under way may bring the old text.
      queryClient.setQueryData<Note[]>(queryKey, (notes) => notes && withEdits(notes, delivered));
      void queryClient.invalidateQueries({ queryKey });
    });
  }, [edits, queryClient]);

  const unsaved = useUnsaved(edits);
  return {
    query,
    unsaved,
    notes: query.data && unsaved.outbox !== 'unread' ? withEdits(query.data, unsaved.edits) : [],
  };
}
