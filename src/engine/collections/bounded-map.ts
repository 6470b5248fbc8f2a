/** A map that drops its oldest entry to make room, passing over those that are in use. */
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
    this.delete(key);
    for (const [oldKey, old] of this) {
      if (this.size < this.#capacity) break;
      if (!this.#inUse?.(old)) this.delete(oldKey);
    }
    this.set(key, value);
    return value;
  }
}
