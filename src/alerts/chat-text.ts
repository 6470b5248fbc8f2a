import { cutToBytes } from './digest.ts';

const LOOKALIKES: Record<string, string> = { '@': '＠', '<': '＜', '>': '＞', '](': '] (', '**': '∗∗' };

/** For services with no way to escape: what could mention someone or make markup is swapped for a lookalike. */
export const inert = (text: string): string => text.replace(/[@<>]|\]\(|\*\*/g, (found) => LOOKALIKES[found]!);

/** The text and then the mentions, within `bytes`. The text gives way first. */
export function withMentions(text: string, mentions: string[], bytes: number): string {
  const size = (part: string): number => new TextEncoder().encode(part).length;
  let tail = '';
  for (const mention of mentions) {
    if (size(tail + mention) < bytes / 2) tail += (tail ? ' ' : '\n') + mention;
  }
  return cutToBytes(text, bytes - size(tail)) + tail;
}
