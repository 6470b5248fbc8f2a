/** A map that drops its oldest entry to make room, passing over those that are in use. */
export class BoundedMap<K, V> extends Map<K, V> {
  #capacity: number;
  #inUse?: (value: V) => unknown;
  /** If nothing could be evicted, the next scan waits until the size doubles, so `put` stays amortised O(1). */
  #makesRoomAt = 0;

  constructor(capacity: number, inUse?: (value: V) => unknown) {
    super();
    this.#capacity = capacity;
    this.#inUse = inUse;
  }

  /** Stores the entry as the newest. */
  put(key: K, value: V): V {
    if (!this.delete(key) && this.size >= this.#makesRoomAt) this.#makeRoom();
    this.set(key, value);
    return value;
  }

  #makeRoom(): void {
    for (const [key, value] of this) {
      if (this.size < this.#capacity) break;
      if (!this.#inUse?.(value)) this.delete(key);
    }
    this.#makesRoomAt = this.size < this.#capacity ? 0 : 2 * this.size;
  }
}
