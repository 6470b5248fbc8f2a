import type { Note } from '../src/edits.ts';
import type { Order, PlacedOrder } from '../src/orders.ts';

export type Answer = { status: number; body?: string | object };

const LONGEST_NOTE = 80;
const FIRST_NOTES: Note[] = [
  { id: 'delivery', title: 'Delivery', text: 'Leave it at the door' },
  { id: 'allergies', title: 'Allergies', text: 'None' },
  { id: 'gift', title: 'Gift message', text: '' },
];

/** One user's notes and orders, in memory. */
export class Account {
  notes = structuredClone(FIRST_NOTES);
  orders: PlacedOrder[] = [];
  #editedAt = new Map<string, number>();
  #ordersByKey = new Map<string, PlacedOrder>();

  /** An edit can arrive twice, or after a later one, so only an edit that is newer than the note changes it. */
  edit({ id, text }: Note, reportedAt: number): Answer {
    const note = this.notes.find((one) => one.id === id);
    if (!note || typeof text !== 'string' || !reportedAt) return { status: 400, body: 'This is no edit of a note.' };
    if (text.length > LONGEST_NOTE) return { status: 422, body: `A note has at most ${LONGEST_NOTE} characters.` };
    if (reportedAt > (this.#editedAt.get(id) ?? 0)) {
      note.text = text;
      this.#editedAt.set(id, reportedAt);
    }
    return { status: 204 };
  }

  /** A known key gets the order that it placed the first time. */
  order({ item, quantity }: Order, key?: string): Answer {
    if (!key || !item || !(quantity > 0)) return { status: 400, body: 'An order needs a key, an item and a quantity.' };
    if (!this.#ordersByKey.has(key)) {
      const placed = { number: this.orders.length + 1, item, quantity };
      this.orders.push(placed);
      this.#ordersByKey.set(key, placed);
    }
    return { status: 201, body: this.#ordersByKey.get(key) };
  }
}
