import type { Edits } from './edits.ts';
import { useNotes } from './notes.ts';

export function NoteList({ edits }: { edits: Edits }) {
  const { query, notes, unsaved } = useNotes(edits);
  return (
    <section aria-labelledby="notes">
      <h2 id="notes">Notes for the shop</h2>
      {query.isPending && <p className="hint">Loading the notes…</p>}
      {query.isError && (
        <p role="alert" className="problem">
          <span>The notes could not be loaded, and may be out of date.</span>
          <button onClick={() => query.refetch()} disabled={query.isFetching}>
            Load again
          </button>
        </p>
      )}
      {notes.map((note) => {
        const problem = unsaved.edits.find((edit) => edit.note.id === note.id)?.problem;
        return (
          <div key={note.id} className="field">
            <label htmlFor={note.id}>{note.title}</label>
            <input
              id={note.id}
              value={note.text}
              // An outbox that cannot be read may hold a newer text, which typing would replace.
              readOnly={unsaved.outbox !== 'read'}
              aria-invalid={!!problem}
              onChange={({ target }) => edits.save({ ...note, text: target.value })}
            />
            {problem && (
              <p role="alert" className="problem">
                <span>Not saved. {problem}</span>
                <button onClick={() => edits.save(note)}>Try again</button>
                <button onClick={() => edits.discard(note)}>Discard</button>
              </p>
            )}
          </div>
        );
      })}
    </section>
  );
}
