import type { Fetch } from '../options.ts';
import { Scope } from './scope.ts';

// Attempts use the global fetch as it is at the time, so that mocks and frameworks see them. That global may wrap a
// resilient fetch, which then gets the attempt back. It sends that once, so that retries stay in one layer.

type Arguments = Parameters<Fetch>;

/** What each resilient fetch sends with when it must not use the global, which may be itself. */
const bases = new WeakMap<Fetch, Fetch>();

/** The fetch under a resilient one, so that it is not wrapped in a second layer of retries. */
export const withoutRetries = (fetch: Fetch): Fetch => bases.get(fetch) ?? fetch;

export function registerResilient(fetch: Fetch, underlying: Fetch): void {
  bases.set(fetch, withoutRetries(underlying));
}

/** An attempt on its way through a global that was installed after its client. */
interface Passage {
  global: Fetch;
  base: Fetch;
  sent: Arguments;
  /** How many other passages it is made within. */
  depth: number;
  /** Settles when the global has. */
  end?: Promise<unknown>;
  /** The answer to the attempt that came back, if it did. */
  returned?: Promise<Response>;
}

/** A wrapper that changes the URL or the body anew each time is not recognised, so nesting has to end somewhere. */
const DEEPEST = 3;
/** How long a global may take to answer by itself, before an equal call is taken for one that it has handed back. */
const PATIENCE = 1000;

const scope = new Scope<Passage>();
const passages = new Set<Passage>();
/** True for a global that has only handed attempts back, and false for one that has answered by itself. */
const handsBack = new WeakMap<Fetch, boolean>();

async function passThrough(passage: Passage): Promise<Response> {
  const { global } = passage;
  passages.add(passage);
  try {
    const response = await (passage.end = scope.run(passage, async () => global(...passage.sent)));
    if (!passage.returned) handsBack.set(global, false);
    else
      void passage.returned.then(
        (own) => own === response && !handsBack.has(global) && handsBack.set(global, true),
        () => {},
      );
    return response;
  } finally {
    passages.delete(passage);
  }
}

/** Gives a fetch that uses the current global, unless that is known to hand attempts back. */
export function createGlobalFetch(): Fetch {
  const base = withoutRetries(globalThis.fetch);
  const send: Fetch = (...sent) => {
    const global = withoutRetries(globalThis.fetch);
    if (global === base || handsBack.get(global)) return base(...sent);
    const outer = scope.current;
    const depth = passages.has(outer!) ? outer!.depth + 1 : 0;
    return depth < DEEPEST ? passThrough({ global, base, sent, depth }) : base(...sent);
  };
  bases.set(send, base);
  return send;
}

function partsOf([input, init]: Arguments) {
  const request: Partial<Request> = Object(input);
  return {
    method: String(init?.method ?? request.method ?? 'GET').toUpperCase(),
    url: request.url ?? String(input),
    body: init?.body,
    headers: init?.headers ?? request.headers,
  };
}

/** Whether a call repeats an attempt: the same method and body, and the same URL but for what is added to its query. */
function repeats(call: Arguments, attempt: Arguments): boolean {
  const [mine, theirs] = [partsOf(call), partsOf(attempt)];
  const sameUrl = mine.url.startsWith(theirs.url) && /^($|[?&])/.test(mine.url.slice(theirs.url.length));
  return sameUrl && mine.method === theirs.method && (!mine.body || !theirs.body || mine.body === theirs.body);
}

/** Whether a GET has come back with no more than headers changed that the wrapper had set on the caller's way in. */
function bringsNothingNew(call: Arguments, attempt: Arguments): boolean {
  const [mine, theirs] = [partsOf(call), partsOf(attempt)];
  const known = new Headers(theirs.headers);
  return (
    mine.method === 'GET' &&
    mine.url === theirs.url &&
    [...new Headers(mine.headers).keys()].every((name) => known.has(name))
  );
}

/** Answers a call that is an attempt coming back, by sending it once. For any other call it gives nothing. */
export function answerIfReturned(
  input: Arguments[0],
  init: Arguments[1],
  makeCall: Fetch,
): Promise<Response> | undefined {
  if (!passages.size) return undefined;
  const call: Arguments = [input, init];
  const isOpenFor = (passage: Passage): boolean =>
    passages.has(passage) && !passage.returned && repeats(call, passage.sent);
  const sendOnce = (passage: Passage): Promise<Response> =>
    (passage.returned = Promise.resolve(passage.base(...(bringsNothingNew(call, passage.sent) ? passage.sent : call))));

  const { current } = scope;
  if (current || scope.isCertain) return current && isOpenFor(current) ? sendOnce(current) : undefined;
  // A browser does not tell where a call comes from, but the attempt's signal does.
  const equal = [...passages].filter(isOpenFor);
  const own = equal.find(({ sent }) => sent[1]?.signal === init?.signal);
  if (own) return sendOnce(own);
  // Without it, a global that is waiting for this call will not answer.
  const doubtful = equal.find(({ global }) => handsBack.get(global) !== false);
  if (!doubtful) return undefined;
  return new Promise((resolve) => {
    setTimeout(resolve, PATIENCE);
    doubtful.end!.then(resolve, resolve);
  }).then(() =>
    isOpenFor(doubtful) && handsBack.get(doubtful.global) !== false ? sendOnce(doubtful) : makeCall(input, init),
  );
}
