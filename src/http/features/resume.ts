import { Call } from '../../engine/call.ts';
import { chain, type Feature } from '../../engine/chain.ts';
import type { Task } from '../../engine/task.ts';
import { RequestTask, type Sender } from '../request-task.ts';
import { cancelBody } from '../request/body.ts';
import { hasUnreadBody, readWithin, stopReading, withBody } from '../response/own-body.ts';
import type { BodyReader, BodySource } from '../response/own-body.ts';
import { differ, rangeOf, strongValidatorOf, type ByteRange } from './byte-range.ts';

/** These many bytes are asked for again and compared, since a file can change and keep its ETag. */
const OVERLAP = 64;

const cannotResume = (why = 'the server did not send the rest of the same file'): Error =>
  new Error(`The body was cut, and ${why}`);

/** The source of a body that goes on with a new request whenever it is cut. */
class Download implements BodySource {
  #call: Call<Response>;
  #range: ByteRange;
  #validator: [name: string, value: string];
  /** The place in the file of the next byte to give, and the bytes before it. */
  #position: number;
  #lastBytes: number[] = [];
  /** Where the body ends. It is only known to count the bytes that are read once a request has gone on from there. */
  #end = NaN;
  /** The response that is being read: the place of its next byte, and where it has said that it ends. */
  #part: { reader: BodyReader; place: number; end: number };
  #continuing?: Call<Response>;
  #cancelled = false;

  constructor(call: Call<Response>, first: Response) {
    this.#call = call;
    this.#range = rangeOf(first)!;
    this.#validator = strongValidatorOf(first)!;
    this.#position = this.#range.start;
    this.#part = { reader: first.body!.getReader(), place: this.#position, end: NaN };
  }

  async read(): Promise<Uint8Array | undefined> {
    const chunk = await this.#readNewBytes().catch((error) => this.#goOn(error));
    this.#position += chunk?.length ?? 0;
    this.#lastBytes = [...this.#lastBytes, ...(chunk?.subarray(-OVERLAP) ?? [])].slice(-OVERLAP);
    return chunk;
  }

  cancel(reason?: unknown): void {
    this.#cancelled = true;
    this.#continuing?.callOff();
    this.#continuing?.interrupt(reason);
    stopReading(this.#part.reader, reason);
  }

  /** Reads past what the reader has had, and checks it. A TypeError is worth another request. */
  async #readNewBytes(): Promise<Uint8Array | undefined> {
    const part = this.#part;
    const task = this.#call.task as RequestTask;
    // A server may send more than was asked for.
    while (this.#position !== this.#end || part.end <= this.#end) {
      const from = part.place;
      const chunk = await readWithin(part.reader, task, task.policy.idleTimeout ? 'idleTimeout' : 'timeout');
      part.place += chunk?.length ?? 0;
      if (chunk ? part.place > part.end : part.place < (part.end || this.#position)) throw cannotResume();
      if (!chunk) {
        if (this.#position < this.#end) throw new TypeError('The server sent only a part of the range');
        return undefined;
      }
      const known = this.#position - from;
      const overlapAt = known - this.#lastBytes.length;
      if (this.#lastBytes.some((byte, index) => differ(byte, chunk[overlapAt + index]!))) throw cannotResume();
      if (part.place > this.#position) return chunk.subarray(known, (this.#end || Infinity) - from);
    }
    return void stopReading(part.reader);
  }

  /** Takes a response for the rest of the same file, or throws. Returns whether anything is left to read. */
  #takeRest(response: Response): boolean {
    const { status, headers } = response;
    const [name, value] = this.#validator;
    const rest = rangeOf(response);
    const size = rest?.total ?? Number(/^bytes \*\/(\d+)$/i.exec(headers.get('content-range')!)?.[1]);
    // A 416 need not name the version, and a 206 need not repeat a date.
    const version = headers.get(name) ?? ((status === 416 || (status === 206 && name !== 'etag')) && value);
    const fits = status === 416 ? size === this.#position : response.body && rest && rest.start <= this.#position;
    if (!fits || version !== value || size < this.#position || differ(size, this.#range.total)) throw cannotResume();
    if (!rest) return false;
    this.#range.total ||= size;
    // After a part of a file of unknown size, there may be more.
    this.#end = this.#range.end || this.#range.total || (status === 206 ? Infinity : NaN);
    this.#part = { reader: response.body!.getReader(), place: rest.start, end: rest.end || this.#range.total };
    return true;
  }

  /** Asks for the rest in a call of its own, for which the cut counts as the first attempt. Gives its first new bytes. */
  async #goOn(cut: unknown): Promise<Uint8Array | undefined> {
    stopReading(this.#part.reader);
    if (this.#cancelled) throw cut;
    const { policy, replay, fetch, sender } = this.#call.task as RequestTask;
    let newBytes: Uint8Array | undefined;

    // An attempt lasts until the first new bytes, so that only progress earns the attempts back.
    const upToNewBytes: Sender = (send, task) => async (input, init) => {
      if (this.#cancelled) throw new Error('The body is no longer wanted');
      const { end } = this.#range;
      task.replay.headers.set('range', `bytes=${this.#position - this.#lastBytes.length}-${end ? end - 1 : ''}`);
      task.replay.headers.set('if-range', this.#validator[1]);
      const response = await sender(send, task)(input, init);
      if (!response.ok && response.status !== 416) return response;
      try {
        if (!this.#takeRest(response)) return new Response();
        newBytes = await this.#readNewBytes();
        return response;
      } catch (error) {
        // A server that sends fixed blocks has only repeated the overlap.
        if (response.body?.locked && this.#part.end === this.#position) this.#lastBytes = [];
        stopReading(this.#part.reader);
        throw error;
      } finally {
        if (!response.body?.locked) cancelBody(response);
      }
    };

    const quiet = {
      ...policy,
      hedge: false,
      recover: false,
      readBody: false,
      resume: false,
      idleTimeout: false,
      retryOn: { ...policy.retryOn, when: false },
    } as const;
    const init = { ...replay.target.init, headers: replay.headers };
    const task = new RequestTask({ ...replay.target, init, owned: undefined }, quiet, fetch, upToNewBytes);
    const afterCut: Feature<Response> = {
      attempt(next, call) {
        if (call.last) return next(call);
        call.countAttempt();
        return task.judgeError(cut);
      },
      // A status such as 404 is no answer here.
      review: (next, call, outcome) =>
        outcome.kind === 'succeeded' && !outcome.value.ok
          ? { ...outcome, kind: 'unwanted', retryable: false, recoverable: false, retryAfter: undefined }
          : next(call, outcome),
    };
    const stages = chain([afterCut], this.#call.stages);
    this.#continuing = new Call(task, quiet, { ...this.#call, stages }, this.#call.signal);
    this.#continuing.continueFrom({ attributes: this.#call.attributes });
    const response = await stages.call(this.#continuing);
    if (this.#cancelled) this.cancel();
    if (response.ok) return newBytes;
    cancelBody(response);
    throw cannotResume(`the request for the rest got HTTP ${response.status}`);
  }
}

/** Whether `resume` takes care of a response's body. An event stream is no file, and may be silent. */
export const isResumable = (task: RequestTask, response: Response): boolean =>
  !!task.policy.resume &&
  task.method === 'GET' &&
  hasUnreadBody(response) &&
  !(task as Task<Response>).hasAltered?.(response) &&
  !response.headers.get('content-type')?.includes('event-stream') &&
  !!rangeOf(response) &&
  !!strongValidatorOf(response);

/** `resume`: gives a GET a body that goes on from where it is cut. */
export const resume: Feature<Response> = {
  call: (next, call) =>
    call.policy.resume
      ? next(call).then((response) =>
          isResumable(call.task as RequestTask, response) ? withBody(response, new Download(call, response)) : response,
        )
      : next(call),
};
