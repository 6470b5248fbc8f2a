import { createReporter, type Reporter, type Store } from 'resilient-client/reporter';
import { api } from './api.ts';
import { session } from './session.ts';

export type Note = { id: string; title: string; text: string };

/** An edit that the backend does not have. With a `problem`, it is sent no more unless the user tries again. */
export type Edit = { note: Note; problem?: string };

type Stored = { edits: Edit[]; lastDeliveredAt?: number };
type Draft = Edit & { isStored?: boolean };

/** Until the outbox has been read, `edits` may be incomplete. */
export type Unsaved = Stored & { outbox: 'unread' | 'read' | 'unreadable' };

/** Changes that `subscribe` does not announce, such as a new text from another tab, are found this often. */
const READ_EVERY = 2000;

const openOutbox = (user: string, store?: Store) =>
  createReporter<Note>({
    url: 'notes',
    name: `edits-${user}`,
    client: api,
    store,
    keep: 'latest', // A new edit replaces the waiting one of its note.
    backoff: '1s 2s 5s{12} 10s{720}', // about two hours, not counting time offline
    headers() {
      if (session()?.user !== user) throw new Error('Another tab has signed this user out');
      return {};
    },
  });

/** Saves one user's edits through an outbox, and knows at all times which of them the backend does not have. */
export class Edits {
  unsaved: Unsaved = { edits: [], outbox: 'unread' };
  #open: () => Reporter<Note>;
  #reporter?: Reporter<Note>;
  /** Edits of this tab, by note, from the keystroke until a read of the outbox has found them. */
  #drafts = new Map<string, Draft>();
  #stored: Stored = { edits: [] };
  #reads = 0;
  #nextRead?: ReturnType<typeof setTimeout>;
  #listeners = new Set<() => void>();

  /** The outbox is in IndexedDB, unless a test gives another `store`. */
  constructor(user: string, store?: Store) {
    this.#open = () => openOutbox(user, store);
  }

  /** Starts sending, and returns a function that stops it. Edits stay in the outbox until the user's next sign-in. */
  start() {
    const reporter = (this.#reporter = this.#open());
    reporter.subscribe(() => this.#read());
    this.#read();
    // Send waiting edits now, and drop failed ones that were replaced. If the outbox fails, `#read` shows that.
    Promise.all([reporter.flush(), reporter.discard({ superseded: true })]).catch(() => {});
    return () => {
      this.#reporter = undefined;
      this.#publish('unread');
      reporter.close({ timeout: 0 }).catch(console.error);
    };
  }

  subscribe = (listener: () => void) => {
    this.#listeners.add(listener);
    return () => void this.#listeners.delete(listener);
  };

  async save(note: Note) {
    const draft: Draft = { note };
    this.#drafts.set(note.id, draft);
    this.#publish();
    try {
      await this.#reporter!.report(note, { delay: '300ms' }); // The delay gathers keystrokes into one request.
      draft.isStored = true;
    } catch (error) {
      console.error(error);
      draft.problem = 'This browser could not store it.';
      this.#publish();
    }
    await this.#read();
  }

  /** Drops an edit that has a problem. */
  async discard({ id }: Note) {
    this.#drafts.delete(id);
    await this.#reporter?.discard({ id }).catch(console.error);
    await this.#read();
  }

  /** Whether closing the tab would lose an edit. */
  get isAnyOnlyInMemory() {
    return [...this.#drafts.values()].some((draft) => !draft.isStored);
  }

  async #read() {
    const reporter = this.#reporter;
    if (!reporter) return;
    clearTimeout(this.#nextRead);
    const read = ++this.#reads;
    const handedOver = [...this.#drafts.values()].filter((draft) => draft.isStored);
    const stored = await readOutbox(reporter).catch(() => undefined);
    if (read !== this.#reads || reporter !== this.#reporter) return; // A later read has begun.
    if (stored) {
      this.#stored = stored;
      for (const [id, draft] of this.#drafts) if (handedOver.includes(draft)) this.#drafts.delete(id);
    }
    this.#publish(stored ? 'read' : 'unreadable');
    this.#nextRead = setTimeout(() => this.#read(), READ_EVERY);
  }

  #publish(outbox = this.unsaved.outbox) {
    const latest = new Map([...this.#stored.edits, ...this.#drafts.values()].map((edit) => [edit.note.id, edit]));
    this.unsaved = { ...this.#stored, edits: [...latest.values()], outbox };
    for (const listener of this.#listeners) listener();
  }
}

/** Pending reports are read first, so that one which is given up meanwhile is still found, as a dead letter. */
async function readOutbox(reporter: Reporter<Note>): Promise<Stored> {
  const edits: Edit[] = [];
  for await (const { instance } of reporter.pending()) edits.push({ note: instance });
  for await (const { instance, reason, detail } of reporter.deadLetters({ superseded: false })) {
    const refusal = `The server refused it. ${detail ?? ''}`;
    edits.push({
      note: instance,
      problem: reason === 'not-retryable' ? refusal : 'The server did not take it in time.',
    });
  }
  return { edits, lastDeliveredAt: (await reporter.health()).lastDeliveredAt };
}
