/** An option is wrong or unknown. The message names its path, what came and what is expected. */
export class ConfigError extends Error {
  override name = 'ConfigError';
  /** Where the option stands, such as `endpoints["POST /orders"].timeout`. */
  declare readonly path: string;

  constructor(path: string, problem: string) {
    super(`${path || 'options'}: ${problem}`);
    this.path = path;
  }
}

function show(value: unknown): string {
  if (typeof value === 'string') return JSON.stringify(value.slice(0, 80));
  if (typeof value === 'function') return 'a function';
  if (Array.isArray(value)) return 'a list';
  return Object(value) === value ? 'an object' : String(value);
}

export function refuse(path: string, value: unknown, expected: string): never {
  throw new ConfigError(path, `got ${show(value)}, expected ${expected}`);
}
