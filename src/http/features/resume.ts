import { Call } from '../../engine/call.ts';
import { chain, type Feature } from '../../engine/chain.ts';
import { timeoutError } from '../../engine/errors.ts';
import { stopped } from '../../engine/outcome.ts';
import { afterLimit } from '../../policy/clock.ts';
import { RequestTask, type Sender } from '../request-task.ts';
import { cancelBody } from '../request/body.ts';
import { rangeOf, strongValidatorOf } from './byte-range.ts';

type Reader = ReadableStreamDefaultReader<Uint8Array>;

const cannotResume = (why: string, cause?: unknown): Error => new Error(`The body was cut, and ${why}`, { cause });

/** The source of a body that goes on with a new request whenever it is cut. */
class Download implements UnderlyingDefaultSource<Uint8Array> {
  #call: Call<Response>;
  #first: Response;
  #reader: Reader;
  /** The place in the file of the next byte to give. */
  #position: number;
  /** Where the body ends. It is only known to count the bytes that are read once a request has gone on from there. */
  #end = NaN;
  #continuing?: Call<Response>;
  #cancelled = false;

  constructor(call: Call<Response>, first: Response) {
    this.#call = call;
    this.#first = first;
    this.#reader = first.body!.getReader();
    this.#position = rangeOf(first)?.start ?? 0;
  }

  async pull(controller: ReadableStreamDefaultController<Uint8Array>): Promise<void> {
    let chunk = await this.#read().catch((error) => this.#goOn(error));
    if (!chunk) return controller.close();
    // A server may send more than was asked for.
    if (this.#position + chunk.length > this.#end) chunk = chunk.subarray(0, this.#end - this.#position);
    this.#position += chunk.length;
    controller.enqueue(chunk);
  }

  cancel(reason?: unknown): void {
    this.#cancelled = true;
    this.#continuing?.callOff();
    this.#continuing?.interrupt(reason);
    this.#reader.cancel(reason).catch(() => {});
  }

  /** The next chunk. The timeout runs only while the reader is waiting for one. */
  async #read(): Promise<Uint8Array | undefined> {
    if (this.#position === this.#end) return void this.cancel();
    const { policy, task } = this.#call;
    const { timeout } = policy;
    let cancelTimer: (() => void) | undefined;
    const { value } = await new Promise<ReadableStreamReadResult<Uint8Array>>((resolve, reject) => {
      const fallSilent = (): void =>
        reject(timeoutError({ method: 'GET', url: task.url, readingBody: true }, 'timeout', timeout || 0));
      if (timeout) cancelTimer = afterLimit(policy.clock, timeout, fallSilent);
      this.#reader.read().then(resolve, reject);
    }).finally(() => cancelTimer?.());
    if (!value && this.#position < this.#end) throw new TypeError('The server sent only a part of the range');
    return value;
  }

  /** Asks for the rest in a call of its own, for which the cut counts as the first attempt. Gives its first new bytes. */
  async #goOn(cut: unknown): Promise<Uint8Array | undefined> {
    this.#reader.cancel().catch(() => {});
    if (this.#cancelled) throw cut;
    const { policy, replay, fetch, sender } = this.#call.task as RequestTask;
    const range = rangeOf(this.#first);
    const [name = '', validator] = strongValidatorOf(this.#first) ?? [];
    const headers = new Headers(replay.headers);
    headers.set('range', `bytes=${this.#position}-${range?.end ? range.end - 1 : ''}`);
    headers.set('if-range', validator ?? '');
    const firstChunks = new WeakMap<Response, Uint8Array>();

    // An attempt lasts until the first new bytes, so that only progress earns the attempts back.
    const upToNewBytes: Sender = (send, task) => async (input, init) => {
      if (this.#cancelled) throw new Error('The body is no longer wanted');
      const response = await sender(send, task)(input, init);
      if (!response.ok) return response;
      const rest = rangeOf(response);
      const version = response.headers.get(name) ?? (response.status === 206 && validator);
      const reader = response.body!.getReader();
      if (!rest || rest.start > this.#position || version !== validator || Math.abs(rest.total - range!.total) > 0) {
        reader.cancel().catch(() => {});
        throw cannotResume('the server did not send the rest of the same file');
      }
      for (let place = rest.start; ;) {
        const { value } = await reader.read();
        if (!value) throw new TypeError('The server sent no new bytes');
        if (place + value.length > this.#position) {
          firstChunks.set(response, value.subarray(this.#position - place));
          reader.releaseLock();
          this.#end = range!.end || rest.total;
          return response;
        }
        place += value.length;
      }
    };

    const quiet = {
      ...policy,
      hedge: false,
      recover: false,
      readBody: false,
      resume: false,
      retryOn: { ...policy.retryOn, when: false },
    } as const;
    const target = { ...replay.target, init: { ...replay.target.init, headers }, owned: undefined };
    const task = new RequestTask(target, quiet, fetch, upToNewBytes);
    const failure =
      range && validator
        ? task.judgeError(cut)
        : stopped(cannotResume('only an uncompressed body with a strong ETag or date can be resumed', cut));
    const afterCut: Feature<Response> = {
      attempt(next, call) {
        if (call.last) return next(call);
        call.countAttempt();
        return failure;
      },
      // A status such as 404 is no answer here.
      review: (next, call, outcome) =>
        outcome.kind === 'succeeded' && !outcome.value.ok
          ? { ...outcome, kind: 'unwanted', retryable: false, recoverable: false, retryAfter: undefined }
          : next(call, outcome),
    };
    const stages = chain([afterCut], this.#call.stages);
    this.#continuing = new Call(task, quiet, { ...this.#call, stages }, target.signal);
    const response = await stages.call(this.#continuing);
    if (!response.ok) {
      cancelBody(response);
      throw cannotResume(`the request for the rest got HTTP ${response.status}`);
    }
    this.#reader = response.body!.getReader();
    if (this.#cancelled) this.cancel();
    return firstChunks.get(response);
  }
}

/** The constructor of Response cannot set these members, and `clone` would lose them. */
function likeOriginal(response: Response, original: Response): Response {
  const clone = (): Response => likeOriginal(Response.prototype.clone.call(response), original);
  for (const [name, value] of Object.entries({
    url: original.url,
    redirected: original.redirected,
    type: original.type,
    clone,
  })) {
    Object.defineProperty(response, name, { value, configurable: true, writable: true });
  }
  return response;
}

/** An event stream is no file, and may be silent. */
function resumable(call: Call<Response>, response: Response): Response {
  const isFile =
    (response?.status === 200 || response?.status === 206) && response.body?.locked === false && !response.bodyUsed;
  if (!isFile || call.task.hasAltered?.(response) || response.headers.get('content-type')?.includes('event-stream'))
    return response;
  const body = new ReadableStream(new Download(call, response), { highWaterMark: 0 });
  return likeOriginal(new Response(body, response), response);
}

/** `resume`: gives a GET a body that goes on from where it is cut. */
export const resume: Feature<Response> = {
  call: (next, call) =>
    call.policy.resume && call.task.method === 'GET'
      ? next(call).then((response) => resumable(call, response))
      : next(call),
};
