import { createContextKey, propagation, type Context } from '@opentelemetry/api';
import { Scope } from '../http/platform/scope.ts';

// In Node, instrumentation of fetch listens to this channel, but so do loggers and other agents. Whether a listener has
// traced a request shows only once it has run, so this module listens after all others.

const CHANNEL = 'undici:request:create';
/** A tracer of the SDK reads this from the context in which it starts a span. */
const READ_BY_TRACERS = createContextKey('OpenTelemetry SDK Context Key SUPPRESS_TRACING');

export interface UndiciRequest {
  headers: unknown[];
  addHeader(name: string, value: string): void;
}

const channels = () => globalThis.process?.getBuiltinModule?.('diagnostics_channel');

export const undiciHasListeners = (): boolean => !!channels()?.hasSubscribers(CHANNEL);

const watcher = new Scope<(request: UndiciRequest) => void>();
const onRequest = (message: unknown): void => watcher.current?.((message as { request: UndiciRequest }).request);
let watching = 0;

/** Runs `work` with a context, and calls back for each of its requests for which no listener made a span or a header. */
export async function watchForUntraced<T>(
  inside: Context,
  hasOwnParent: boolean,
  onUntraced: (request: UndiciRequest) => void,
  work: (watched: Context) => Promise<T>,
): Promise<T> {
  let spanStarted = false;
  const watched: Context = {
    getValue(key) {
      spanStarted ||= key === READ_BY_TRACERS;
      return inside.getValue(key);
    },
    setValue: (key, value) => inside.setValue(key, value),
    deleteValue: (key) => inside.deleteValue(key),
  };
  function check(request: UndiciRequest): void {
    const gotHeader = !hasOwnParent && propagation.fields().some((name) => request.headers.includes(name));
    if (!spanStarted && !gotHeader) onUntraced(request);
  }
  if (watching++ === 0) channels()!.subscribe(CHANNEL, onRequest);
  try {
    return await watcher.run(check, () => work(watched));
  } finally {
    if (--watching === 0) channels()!.unsubscribe(CHANNEL, onRequest);
  }
}
