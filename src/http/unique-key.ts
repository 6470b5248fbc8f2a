/** A random key. Pages served over plain HTTP have no `randomUUID`. */
export const uniqueKey = (): string => crypto.randomUUID?.() ?? crypto.getRandomValues(new Uint32Array(4)).join('-');
