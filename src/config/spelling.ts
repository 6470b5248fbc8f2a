function editDistance(a: string, b: string): number {
  let row = [0, ...[...b].map((_, index) => index + 1)];
  for (const letter of a) {
    let left = Infinity;
    row = row.map(
      (above, j) => (left = Math.min(above + 1, left + 1, j ? row[j - 1]! + +(letter !== b[j - 1]) : Infinity)),
    );
  }
  return row.at(-1)!;
}

/** The known word that `word` is most likely a misspelling of. */
export function nearest(word: string, known: readonly string[]): string | undefined {
  for (const distance of [0, 1, 2]) {
    const found = known.find((name) => editDistance(word.toLowerCase(), name.toLowerCase()) === distance);
    if (found) return found;
  }
  return undefined;
}

/** What other libraries call an option, and what to write here. `$&` is the name that was given. */
const OTHER_NAMES: [names: RegExp, option: string, advice?: string][] = [
  [/^(retry|(max)?retries)$/i, 'maxAttempts', ', which counts the first try too, so add one'],
  [/^((max)?tries|attempts)$/i, 'maxAttempts'],
  [/^(retry|(max)?(retries|tries|attempts)|(retry)?delay|factor|(min|max)Timeout|randomize)$/i, 'backoff'],
  [/^(totalTimeout|maxRetryTime)$/, 'deadline'],
  [/^circuitBreaker$/, 'breaker'],
  [/^prefixUrl$/, 'baseUrl'],
  [/^(shouldRetry|retryCondition)$/, 'retryOn', ', as in retryOn: { when }'],
  [/^retryStatusCodes$/, 'retryOn'],
  [/^onFailedAttempt$/, 'listeners', ', as in listeners: { onError }'],
  [/^on(Start|Error|Retry|Success|End)$/, 'listeners', ', as in listeners: { $& }'],
  [/^(credentials|dispatcher)$/, 'ky', ', as in ky: { $& }. For client.fetch, pass it with each call'],
  [/^(hooks|prefix|searchParams|throwHttpErrors)$/, 'ky', ', as in ky: { $& }'],
  [/^(on(Request|Response)\w*|interceptors)$/, 'ky', ', as in ky: { hooks: { beforeRequest, afterResponse } }'],
  [/^(params|query)$/, 'ky', ', as in ky: { searchParams }'],
  [/^(hooks|onRequest)$/, 'beforeAttempt'],
  [/^(with)?credentials$/i, 'fetch', ' that sets credentials, or pass that with each call'],
  [/^(dispatcher|(https?)?agent)$/i, 'fetch', ' that sets a dispatcher, or pass that with each call'],
];

export const everyChoice = (_word: string, known: readonly string[]): string => `one of ${known.join(', ')}`;

/** What to say was expected in place of `word`: the likely fix, or else every choice. */
export function suggest(word: string, known: readonly string[]): string {
  const [, likely = nearest(word, known), advice = ''] =
    OTHER_NAMES.find(([names, option]) => names.test(word) && known.includes(option)) ?? [];
  return likely ? `"${likely}"${advice.replace('$&', word)}` : everyChoice(word, known);
}
