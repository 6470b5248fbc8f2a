/** A double-ended queue that can also remove any item, all in amortised constant time. */
export class Deque<T> {
  #items = new Map<number, T>();
  #first = 0;
  #last = -1;

  get size(): number {
    return this.#items.size;
  }

  get oldest(): T | undefined {
    while (this.#first <= this.#last && !this.#items.has(this.#first)) this.#first++;
    return this.#items.get(this.#first);
  }

  get newest(): T | undefined {
    while (this.#first <= this.#last && !this.#items.has(this.#last)) this.#last--;
    return this.#items.get(this.#last);
  }

  /** Adds an item at one end, and returns a function that removes it. Call that function at most once. */
  add(item: T, asOldest?: boolean): () => void {
    const index = asOldest ? --this.#first : ++this.#last;
    this.#items.set(index, item);
    return () => this.#items.delete(index);
  }
}
