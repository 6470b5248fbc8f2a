import { Call, changeCall } from '../../../engine/call/call.ts';
import { chain, type Middleware } from '../../../engine/stages/chain.ts';
import { TimeoutError } from '../../../engine/errors/errors.ts';
import { pipelinesOf } from '../../../engine/feature.ts';
import type { Policy } from '../../../policy/policy.ts';
import { RequestTask, type FetchWrapper, type RequestCall } from '../../request-task.ts';
import { cancelBody } from '../../request/body.ts';
import { readWithin, stopReading } from '../../body/owner.ts';
import type { BodyReader, BodySource } from '../../body/owner.ts';
import { differ, rangeOf, strongValidatorOf, type ByteRange } from './byte-range.ts';

/** This many bytes are asked for again and compared, since a file can change and keep its ETag. */
const OVERLAP = 64;

const cannotResume = (why = 'the server did not send the rest of the same file'): Error =>
  new Error(`The body was cut, and ${why}`);

/** The source of a body that goes on with a new request whenever it is cut. */
export class Download implements BodySource {
  #call: RequestCall;
  #range: ByteRange;
  #validator: [name: string, value: string];
  /** The place in the file of the next byte to give, and the bytes before it. */
  #position: number;
  #lastBytes: number[] = [];
  /**
   * Where the body ends, or NaN before the first resume. Until then a hidden encoding could make the lengths count
   * other bytes.
   */
  #end = NaN;
  /** The response that is being read: the place of its next byte, and where it has said that it ends. */
  #part: { reader: BodyReader; place: number; end: number };
  #continuing?: RequestCall;
  #changes?: Partial<Policy>;
  #cancelled = false;

  /** `changes` is laid over the call's policy, for the requests that ask for the rest. */
  constructor(call: RequestCall, first: Response, reader: BodyReader, changes?: Partial<Policy>) {
    this.#call = call;
    this.#changes = changes;
    this.#range = rangeOf(first)!;
    this.#validator = strongValidatorOf(first)!;
    this.#position = this.#range.start;
    this.#part = { reader, place: this.#position, end: NaN };
  }

  get wasCut(): boolean {
    return !!this.#continuing;
  }

  async read(): Promise<Uint8Array | undefined> {
    const chunk = await this.#readNewBytes().catch((error) => this.#goOn(error));
    this.#position += chunk?.length ?? 0;
    this.#lastBytes = [...this.#lastBytes, ...(chunk?.subarray(-OVERLAP) ?? [])].slice(-OVERLAP);
    return chunk;
  }

  cancel(reason?: unknown): void {
    this.#cancelled = true;
    if (this.#continuing) changeCall(this.#continuing, { isUnwanted: true });
    this.#continuing?.interrupt(reason);
    stopReading(this.#part.reader, reason);
  }

  /**
   * Skips and checks the bytes that the caller has had, and gives the next new ones. A TypeError is worth another
   * request.
   */
  async #readNewBytes(): Promise<Uint8Array | undefined> {
    const part = this.#part;
    const task = this.#call.task;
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
    const { policy, replay, fetch, client } = this.#call.task;
    if (cut instanceof TimeoutError) this.#call.task.onBodyError?.(cut);
    let newBytes: Uint8Array | undefined;

    // An attempt lasts until the first new bytes, so that only progress earns the attempts back.
    const upToNewBytes: FetchWrapper =
      (send, { task }) =>
      async (input, init) => {
        if (this.#cancelled) throw new Error('The body is no longer wanted');
        const { end } = this.#range;
        task.replay.headers.set('range', `bytes=${this.#position - this.#lastBytes.length}-${end ? end - 1 : ''}`);
        task.replay.headers.set('if-range', this.#validator[1]);
        const response = await send(input, init);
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
      ...this.#changes,
      hedge: false,
      recover: false,
      readBody: false,
      resume: false,
      idleTimeout: false,
      retryOn: { ...policy.retryOn, when: false },
    } as const;
    const init = { ...replay.target.init, headers: replay.headers };
    const task = new RequestTask({ ...replay.target, init, owned: undefined }, quiet, client);
    Object.assign(task, { fetch, parent: this.#call });
    const afterCut: Middleware<Response> = {
      attempt(next, call) {
        if (call.last) return next(call);
        call.countAttempt();
        return task.judgeError(cut);
      },
      // For the rest of a body, a status such as 404 is a failure.
      review: (next, call, outcome) =>
        outcome.kind === 'succeeded' && !outcome.value.ok
          ? { ...outcome, kind: 'unwanted', retryable: false, recoverable: false, retryAfter: undefined }
          : next(call, outcome),
    };
    const pipeline = pipelinesOf<Response>(this.#call.shared.features)(quiet);
    const stages = chain([afterCut], pipeline.stages);
    const features = [{ key: 'resume' as const, wrapFetch: upToNewBytes }, ...pipeline.features];
    this.#continuing = new Call(task, quiet, { ...this.#call.shared, stages, features }, this.#call.signal);
    changeCall(this.#continuing, { attributes: this.#call.attributes });
    const response = await stages.call(this.#continuing);
    if (this.#cancelled) this.cancel();
    if (response.ok) return newBytes;
    cancelBody(response);
    throw cannotResume(`the request for the rest got HTTP ${response.status}`);
  }
}
