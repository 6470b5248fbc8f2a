import { ConfigError } from '../config/config-error.ts';

const MOST_BYTES = 1_000_000;
const WHOLE_FILE = 'the policy file';

/** JSON begins with an ASCII character, so without a byte-order mark the zero bytes tell. */
function encodingOf([a, b, c, d]: Uint8Array): string {
  const isUtf32 = (a === 0 && b === 0) || (c === 0 && d === 0 && (b === 0 || b === 0xfe));
  if (isUtf32) throw new ConfigError(WHOLE_FILE, 'it is UTF-32, expected UTF-8 or UTF-16');
  if ((a === 0xff && b === 0xfe) || b === 0) return 'utf-16le';
  return (a === 0xfe && b === 0xff) || a === 0 ? 'utf-16be' : 'utf-8';
}

function bytesOf(source: unknown): Uint8Array {
  if (typeof source === 'string') return new TextEncoder().encode(source);
  if (ArrayBuffer.isView(source)) return new Uint8Array(source.buffer, source.byteOffset, source.byteLength);
  if (Object.prototype.toString.call(source) === '[object ArrayBuffer]') return new Uint8Array(source as ArrayBuffer);
  throw new ConfigError(WHOLE_FILE, 'expected its text or its bytes');
}

/** The text of a file. What could not be decoded stands in it as U+FFFD. */
export function decode(source: unknown): string {
  const bytes = bytesOf(source);
  if (bytes.length > MOST_BYTES)
    throw new ConfigError(WHOLE_FILE, `it has ${bytes.length} bytes, expected at most 1 MB`);
  if (typeof source !== 'string') return new TextDecoder(encodingOf(bytes)).decode(bytes);
  if (source.includes('\0'))
    throw new ConfigError(WHOLE_FILE, 'it looks like UTF-16 that was read as UTF-8, expected its bytes');
  return source.replace(/^\uFEFF/, '');
}
