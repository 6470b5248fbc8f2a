import { ConfigError } from '../config/config-error.ts';
import { below } from '../config/readers.ts';
import { rulePath } from '../http/routing/endpoints.ts';

const DEEPEST = 32;

const BLANK = /\s+|\/\/[^\r\n]*|\/\*[^]*?\*\//y;
const TEXT = /"(?:[^"\\\r\n]|\\.)*"/y;
const WORD = /(?:true|false|null|-?(?:0|[1-9]\d*)(?:\.\d+)?(?:[eE][+-]?\d+)?)(?![\w.])/y;
const NO_JSON_VALUE = /[+-]?(?:NaN|Infinity|undefined)\b/y;
const FENCE = /```|~~~/y;

/** Reads JSON with comments and trailing commas, and remembers where each option stands. */
export class JsonReader {
  #text: string;
  #at = 0;
  /** The place of each value, by the path that a `ConfigError` gives it. */
  #places = new Map<string, { key: number; value: number }>();

  constructor(text: string) {
    this.#text = text;
  }

  read(): unknown {
    if (!this.#peek()) throw this.#error('', 'the file is empty, expected an object such as {}');
    if (this.#isAt(FENCE)) {
      throw this.#error('', 'got a Markdown code fence, expected only the JSON inside it');
    }
    const value = this.#value('', 0);
    if (this.#peek()) this.#unexpected('', 'the end of the file');
    return value;
  }

  /** The error again, with the line and column of the option that it names, or of the nearest around it. */
  locate(error: ConfigError): ConfigError {
    const { path, message } = error;
    const known = [...this.#places.keys()].filter(
      (other) => path === other || !other || /^[.[]/.test(path.startsWith(other) ? path.slice(other.length) : ''),
    );
    const nearest = known.reduce((best, other) => (other.length > best.length ? other : best), '');
    const { key, value } = this.#places.get(nearest)!;
    const problem = message.slice((path || 'options').length + 2);
    const isAboutKey = problem.startsWith('unknown option') || /^endpoints\[".*"\]$/.test(path);
    return this.#error(path, problem, isAboutKey ? key : value);
  }

  #error(path: string, problem: string, at = this.#at): ConfigError {
    const lines = this.#text.slice(0, at).split(/\r\n?|\n/);
    const error = new ConfigError(path, problem);
    error.message = `line ${lines.length}, column ${lines.at(-1)!.length + 1}: ${path ? error.message : problem}`;
    return error;
  }

  #unexpected(path: string, expected: string): never {
    const rest = this.#text.slice(this.#at, this.#at + 40);
    let found = rest ? JSON.stringify(/^[^\s,:\]}]+|^./.exec(rest)![0]) : 'the end of the file';
    if (rest.startsWith('/*')) found = 'a comment without an end';
    if (rest.startsWith('"') && !/^".*"/.test(this.#text.slice(this.#at))) found = 'text without a closing quote';
    throw this.#error(path, `got ${found}, expected ${expected}`);
  }

  #match(pattern: RegExp): string | undefined {
    pattern.lastIndex = this.#at;
    const [found] = pattern.exec(this.#text) ?? [];
    this.#at += found?.length ?? 0;
    return found;
  }

  #isAt(pattern: RegExp): boolean {
    pattern.lastIndex = this.#at;
    return pattern.test(this.#text);
  }

  /** The next character that is neither white space nor comment. */
  #peek(): string | undefined {
    while (this.#match(BLANK));
    return this.#text[this.#at];
  }

  #take(character: string): boolean {
    const found = this.#peek() === character;
    if (found) this.#at++;
    return found;
  }

  #string(path: string, expected: string): string {
    const start = this.#at;
    const written = this.#match(TEXT) ?? this.#unexpected(path, expected);
    if (written.includes('\uFFFD'))
      throw this.#error(path, 'got bytes that are not UTF-8, expected the file to be saved as UTF-8', start);
    try {
      return JSON.parse(written) as string;
    } catch {
      throw this.#error(path, 'got a tab or a backslash that JSON does not allow in text, expected \\t or \\\\', start);
    }
  }

  #value(path: string, depth: number, key?: number): unknown {
    const first = this.#peek();
    this.#places.set(path, { key: key ?? this.#at, value: this.#at });
    if (first !== '{' && first !== '[') {
      if (this.#isAt(NO_JSON_VALUE)) this.#unexpected(path, 'a finite number or another value that JSON has');
      const word = this.#match(WORD);
      return word ? JSON.parse(word) : this.#string(path, 'a value, with text in straight double quotes');
    }
    if (depth === DEEPEST) throw this.#error(path, `it is nested too deeply, expected at most ${DEEPEST} levels`);
    this.#at++;
    return first === '{' ? this.#object(path, depth + 1) : this.#list(path, depth + 1);
  }

  #entries(path: string, end: string, readEntry: () => void): void {
    while (!this.#take(end)) {
      readEntry();
      if (!this.#take(',') && this.#peek() !== end) this.#unexpected(path, `"," or "${end}"`);
    }
  }

  #list(path: string, depth: number): unknown[] {
    const list: unknown[] = [];
    this.#entries(path, ']', () => list.push(this.#value(`${path}[${list.length}]`, depth)));
    return list;
  }

  #object(path: string, depth: number): object {
    const entries = new Map<string, unknown>();
    this.#entries(path, '}', () => {
      const start = this.#at;
      const key = this.#string(path, 'a name in straight double quotes, or "}"');
      const inner = path === 'endpoints' ? rulePath(key) : below(path, key);
      if (entries.has(key)) throw this.#error(inner, 'it is set twice, expected once', start);
      if (!this.#take(':')) this.#unexpected(inner, '":"');
      entries.set(key, this.#value(inner, depth, start));
    });
    return Object.fromEntries(entries);
  }
}
