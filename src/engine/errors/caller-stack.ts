const extended = new WeakSet<object>();

/**
 * Adds the functions that await a call to the stack of its error, which a timer or a race has cut off from them. Call
 * this in an async function that they await. Only V8 knows these frames.
 */
export function addCallerToStack(error: unknown): void {
  const stack: unknown = Object(error).stack;
  if (typeof stack !== 'string' || extended.has(error as object)) return;
  const frames = new Error().stack?.match(/\n +at async .*/g) ?? [];
  const missing = frames.filter((frame) => !stack.includes(frame));
  // One error object can be thrown again and again, and must not grow each time.
  if (missing.length && Reflect.set(error as object, 'stack', stack + missing.join(''))) extended.add(error as object);
}
