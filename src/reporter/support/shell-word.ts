/** Text as one word for a shell. */
export const shellWord = (word: string): string => `'${word.replaceAll("'", "'\\''")}'`;
