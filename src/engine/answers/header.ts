/** Anything with headers: a `Response`, or the response details on an SDK's error. */
export interface WithHeaders {
  headers: { get(name: string): string | null };
}

/** A header's value, or empty text. A mock may have no headers. */
export function headerOf({ headers }: WithHeaders, name: string): string {
  try {
    return headers?.get?.(name) ?? '';
  } catch {
    // During a render on the server, SvelteKit's `get` throws for a header that the app has not listed.
    return new Headers(headers as Headers).get(name) ?? '';
  }
}
