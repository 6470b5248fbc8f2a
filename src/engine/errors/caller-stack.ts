const extended = new WeakSet<object>();

/**
 * Appends the async frames of the call's callers to an error's stack, which a timer or a race has cut off from them.
 * Call this from an async function that those callers await. Only V8 records async frames.
 */
export function addCallerToStack(error: unknown): void {
  const stack: unknown = Object(error).stack;
  if (typeof stack !== 'string' || extended.has(error as object)) return;
  const frames = new Error().stack?.match(/\n +at async .*/g) ?? [];
  const missing = frames.filter((frame) => !stack.includes(frame));
  // One error object can be thrown again and again, and must not grow each time.
  if (missing.length && Reflect.set(error as object, 'stack', stack + missing.join(''))) extended.add(error as object);
}
