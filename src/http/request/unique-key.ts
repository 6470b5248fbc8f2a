/** A random key. Pages served over plain HTTP have no `randomUUID`, and some runtimes have no `crypto` at all. */
export function uniqueKey(): string {
  const source = globalThis.crypto as Partial<Crypto> | undefined;
  if (source?.randomUUID) return source.randomUUID();
  const words = new Uint32Array(4);
  return (source?.getRandomValues?.(words) ?? words.map(() => Math.random() * 2 ** 32)).join('-');
}
