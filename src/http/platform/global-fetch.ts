import type { AsyncLocalStorage } from 'node:async_hooks';
import { isStream } from '../request/body.ts';
import type { Fetch } from '../options.ts';

/** What each resilient fetch sends with when it must not use the global, which may be itself. */
const bases = new WeakMap<Fetch, Fetch>();

/** The fetch under a resilient one, so that it is not wrapped in a second layer of retries. */
export const withoutRetries = (fetch: Fetch): Fetch => bases.get(fetch) ?? fetch;

export function registerResilient(fetch: Fetch, underlying: Fetch): void {
  bases.set(fetch, withoutRetries(underlying));
}

/** What a client has learnt about a global that was installed after it. */
interface Findings {
  /** It has handed a request on to a resilient fetch. */
  leadsBack?: boolean;
  /** It has answered a request without doing so, as a mock does. */
  answers?: boolean;
  probing?: Promise<boolean>;
}

/** An attempt on its way through such a global. */
interface Passage {
  global: Fetch;
  findings: Findings;
  base: Fetch;
  input: Parameters<Fetch>[0];
  init?: RequestInit;
  target: string;
}

const passages = new Set<Passage>();
let asyncContext: AsyncLocalStorage<Passage> | false | undefined;

/** Servers can tell which attempt a call descends from. Browsers cannot. */
function contextStorage(): AsyncLocalStorage<Passage> | false {
  if (asyncContext === undefined) {
    const hooks = globalThis.process?.getBuiltinModule?.('async_hooks');
    asyncContext = hooks ? new hooks.AsyncLocalStorage() : false;
  }
  return asyncContext;
}

const requestIn = (input: unknown): Partial<Request> => Object(input);
const urlOf = (input: unknown): string => requestIn(input).url ?? String(input);

/** The method and the last segment of the path, which a wrapper is least likely to change. */
function targetOf(input: unknown, init?: RequestInit): string {
  const method = init?.method ?? requestIn(input).method ?? 'GET';
  return `${String(method).toUpperCase()} ${urlOf(input).split(/[?#]/)[0]!.split('/').at(-1)}`;
}

/**
 * Gives a fetch that uses the global as it is at each attempt, so that mocks and frameworks see the request. A global
 * that turns out to wrap a resilient fetch is passed over from then on, for the one that was there at the start.
 */
export function createGlobalFetch(): Fetch {
  const base = withoutRetries(globalThis.fetch);
  const known = new WeakMap<Fetch, Findings>();

  async function passThrough(passage: Passage): Promise<Response> {
    const { global, input, init } = passage;
    const storage = contextStorage();
    passages.add(passage);
    try {
      const response = await (storage ? storage.run(passage, global, input, init) : global(input, init));
      if (passages.has(passage)) passage.findings.answers = true;
      return response;
    } finally {
      passages.delete(passage);
    }
  }

  const send: Fetch = (input, init) => {
    const global = withoutRetries(globalThis.fetch);
    if (global === base) return base(input, init);
    const findings = known.get(global) ?? {};
    known.set(global, findings);
    if (findings.leadsBack && !findings.answers) return base(input, init);
    return passThrough({ global, findings, base, input, init, target: targetOf(input, init) });
  };
  bases.set(send, base);
  return send;
}

const PROBE_MARK = '#resilient-client-probe';
let onProbe: (() => void) | undefined;

/** Finds out whether a global leads back here, with a request that is aborted already and so is never sent. */
async function probe({ global, input }: Passage): Promise<boolean> {
  let cameBack = false;
  onProbe = () => void (cameBack = true);
  const controller = new AbortController();
  controller.abort();
  try {
    await global(urlOf(input).split('#')[0] + PROBE_MARK, { signal: controller.signal });
  } catch {
    // It is meant to fail.
  }
  return cameBack;
}

function takeBack(passage: Passage): Fetch {
  passages.delete(passage);
  passage.findings.leadsBack = true;
  return passage.base;
}

/**
 * Answers a call that is an attempt coming back through a wrapper, by sending it once. For any other call it gives
 * nothing, or the result of `makeCall` if it had to wait to be sure.
 */
export function answerIfReentry(
  input: Passage['input'],
  init: RequestInit | undefined,
  makeCall: Fetch,
): Promise<Response> | undefined {
  if (onProbe && urlOf(input).includes(PROBE_MARK)) {
    onProbe();
    return Promise.reject(new DOMException('The probe is over', 'AbortError'));
  }
  if (!passages.size) return undefined;
  const target = targetOf(input, init);
  const storage = contextStorage();
  const parent = storage ? storage.getStore() : undefined;
  let suspect: Passage | undefined;
  for (const passage of storage ? [parent] : passages) {
    if (!passage || !passages.has(passage)) continue;
    const sameSignal = init?.signal && init.signal === passage.init?.signal;
    if (sameSignal || (storage && passage.target === target)) {
      // The wrapper has had its say once, on the caller's way in, so what it made of the attempt is left aside.
      const intact = !requestIn(passage.input).bodyUsed && !isStream(passage.init?.body);
      return intact ? takeBack(passage)(passage.input, passage.init) : takeBack(passage)(input, init);
    }
    if (storage || passage.target === target) suspect ??= passage;
  }
  if (!suspect) return undefined;
  const passage = suspect;
  // Outside the attempt's context, or what the wrapper does for the probe would be suspected in turn.
  passage.findings.probing ??= Promise.resolve().then(() => (storage ? storage.exit(probe, passage) : probe(passage)));
  return passage.findings.probing.then((leadsBack) => (leadsBack ? takeBack(passage) : makeCall)(input, init));
}
