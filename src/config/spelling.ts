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

/** What other libraries call an option. */
const OTHER_NAMES = [
  { names: /^(retry|(max)?(retries|tries)|attempts)$/i, option: 'maxAttempts' },
  { names: /^(retry|(max)?(retries|tries|attempts)|(retry)?delay)$/i, option: 'backoff' },
  { names: /^(totalTimeout|maxRetryTime)$/, option: 'deadline' },
];

export const everyChoice = (_word: string, known: readonly string[]): string => `one of ${known.join(', ')}`;

/** What to say was expected in place of `word`: the likely fix, or else every choice. */
export function suggest(word: string, known: readonly string[]): string {
  const meant = OTHER_NAMES.find(({ names, option }) => names.test(word) && known.includes(option));
  const likely = meant?.option ?? nearest(word, known);
  return likely ? `"${likely}"` : everyChoice(word, known);
}
