const isWindows = (): boolean => globalThis.process?.platform === 'win32';

/** Text as one word for the platform's shell, in quotes only if it needs them. */
export function shellWord(word: string): string {
  if (!isWindows()) return /^[\w./:@=+,%-]+$/.test(word) ? word : `'${word.replaceAll("'", "'\\''")}'`;
  if (/^[\w./:\\+-][\w./:\\+@-]*$/.test(word)) return word;
  // Backslashes before a quote are doubled. cmd.exe expands %NAME% within quotes too, so each % goes outside them.
  const escaped = word.replace(/(\\*)("|%|$)/g, (_, slashes: string, mark: string) =>
    slashes.repeat(2).concat(mark === '%' ? '"^%"' : mark.repeat(2)),
  );
  return `"${escaped}"`;
}

/** The value of an environment variable, as one word for the platform's shell. */
export const shellVariable = (name: string): string => (isWindows() ? `"%${name}%"` : `"$${name}"`);
