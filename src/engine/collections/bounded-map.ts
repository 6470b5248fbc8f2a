/** How many entries in use one `put` looks at, so that it takes no longer when thousands are. */
const MOST_PASSED_OVER = 2;

/** A map that drops its oldest entry to make room. An entry that is in use becomes the newest instead. */
export class BoundedMap<K, V> extends Map<K, V> {
  #capacity: number;
  #inUse?: (value: V) => unknown;

  constructor(capacity: number, inUse?: (value: V) => unknown) {
    super();
    this.#capacity = capacity;
    this.#inUse = inUse;
  }

  /** Stores the entry as the newest. */
  put(key: K, value: V): V {
    if (!this.delete(key)) this.#makeRoom();
    this.set(key, value);
    return value;
  }

  #makeRoom(): void {
    let passedOver = 0;
    for (const [oldKey, old] of this) {
      if (this.size < this.#capacity || passedOver === MOST_PASSED_OVER) break;
      this.delete(oldKey);
      if (!this.#inUse?.(old)) continue;
      this.set(oldKey, old);
      passedOver++;
    }
  }
}
