import { within } from './waiting.ts';

/** Longer than a dead letter's `detail`, so that a credential that spans the cut-off is still found and redacted. */
export const PEEK_LENGTH = 8192;
const PEEK_FOR = 1000;

const DOCUMENT = /<(!doctype\s+html|html|head|body)[\s>]/i;

/** The start of a body, or `undefined` if nothing of it came in time. */
export async function peek(response: Response): Promise<string | undefined> {
  const reader = response.bodyUsed || response.body?.locked ? undefined : response.body?.getReader?.();
  if (!reader) return '';
  const decoder = new TextDecoder();
  let text: string | undefined;
  async function read(): Promise<void> {
    for (let done = false; !done && (text ?? '').length < PEEK_LENGTH;) {
      const chunk = await reader!.read();
      text = (text ?? '') + decoder.decode(chunk.value?.subarray(0, PEEK_LENGTH), { stream: true });
      done = chunk.done;
    }
  }
  await within(PEEK_FOR, read(), () => {}).catch(() => {});
  reader.cancel().catch(() => {});
  return text;
}

export async function isHtmlPage(response: Response): Promise<boolean> {
  const type = response.headers?.get('content-type') ?? '';
  if (/json/i.test(type) || response.headers?.get('content-length') === '0') return false;
  const start = (await peek(response))?.trimStart();
  if (/html/i.test(type)) return start === undefined || start.startsWith('<') || DOCUMENT.test(start);
  return !!start?.startsWith('<') && DOCUMENT.test(start);
}
