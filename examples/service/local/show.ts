/** Prints text under the name of its source. */
export function show(source: string, text: string): void {
  console.log(source.padEnd(9) + text.replaceAll('\n', `\n${' '.repeat(9)}`));
}
