import { headerOf } from '../../../engine/answers/header.ts';
import { changeCall } from '../../../engine/call/call.ts';
import { ALWAYS } from '../../../engine/feature.ts';
import type { Middleware } from '../../../engine/stages/chain.ts';
import { limitSilence } from '../../body/limits.ts';
import { ownerOf } from '../../body/owner.ts';
import { cancelBody, streamOf } from '../../body/real-body.ts';
import type { BodySource, Chunk } from '../../body/source.ts';
import type { FetchWrapper, RequestCall } from '../../request-task.ts';
import { sideCall } from '../../side-call.ts';
import { differ, rangeOf, strongValidatorOf, type ByteRange } from './byte-range.ts';

/** This many bytes are asked for again and compared, since a file can change and keep its ETag. */
const OVERLAP = 64;

/** Turns off, for the range requests, the features that apply to the whole body or the whole call. */
const ONLY_THE_REQUEST = { hedge: false, recover: false, readBody: false, idleTimeout: false } as const;

const cannotResume = (why = 'the server did not send the rest of the same file'): Error =>
  new Error(`The body was cut, and ${why}`);

/** The source of a body that goes on with a new request whenever it is cut. */
export class Download implements BodySource {
  #call: RequestCall;
  #range: ByteRange;
  #validator: [name: string, value: string];
  /** The file offset of the next byte to deliver. `#lastBytes` holds up to `OVERLAP` bytes before it. */
  #position: number;
  #lastBytes: number[] = [];
  /**
   * The offset at which the body ends, or NaN before the first resume. Until then Content-Length is not trusted: if
   * Content-Encoding is hidden, it may count compressed bytes.
   */
  #end = NaN;
  /** The response being read, the file offset of its next byte, and the end offset that it announced. */
  #part: { response: Response; source: BodySource; place: number; end: number };
  #continuing?: RequestCall;
  #cancelled = false;

  constructor(call: RequestCall, first: Response, connection: BodySource) {
    this.#call = call;
    this.#range = rangeOf(first)!;
    this.#validator = strongValidatorOf(first)!;
    this.#position = this.#range.start;
    this.#part = { response: first, source: limitSilence(connection, call.task), place: this.#position, end: NaN };
  }

  async read(): Promise<Chunk | undefined> {
    const chunk = await this.#readNewBytes().catch((error) => this.#goOn(error));
    this.#position += chunk?.length ?? 0;
    this.#lastBytes = [...this.#lastBytes, ...(chunk?.subarray(-OVERLAP) ?? [])].slice(-OVERLAP);
    return chunk;
  }

  cancel(reason?: unknown): void {
    this.#cancelled = true;
    if (this.#continuing) changeCall(this.#continuing, { isUnwanted: true });
    this.#continuing?.interrupt(reason);
    this.#part.source.cancel(reason);
  }

  /** Verifies and skips bytes already delivered, and returns new ones. A TypeError from it is retryable. */
  async #readNewBytes(): Promise<Chunk | undefined> {
    const part = this.#part;
    // A server may send more than was asked for.
    while (this.#position !== this.#end || part.end <= this.#end) {
      const from = part.place;
      const chunk = await part.source.read();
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
    return void part.source.cancel();
  }

  /** Switches to reading `response`, or throws if it is not the rest of the same file. False if nothing is left. */
  #takeRest(response: Response): boolean {
    const { status } = response;
    const [name, value] = this.#validator;
    const rest = rangeOf(response);
    const size = rest?.total ?? Number(/^bytes \*\/(\d+)$/i.exec(headerOf(response, 'content-range'))?.[1]);
    // A 416 may omit the validator, and a 206 may omit Last-Modified.
    const version = headerOf(response, name) || ((status === 416 || (status === 206 && name !== 'etag')) && value);
    const fits = status === 416 ? size === this.#position : streamOf(response) && rest && rest.start <= this.#position;
    if (!fits || version !== value || size < this.#position || differ(size, this.#range.total)) throw cannotResume();
    if (!rest) return false;
    this.#range.total ||= size;
    // After a part of a file of unknown size, there may be more.
    this.#end = this.#range.end || this.#range.total || (status === 206 ? Infinity : NaN);
    const source = limitSilence(ownerOf(response).openConnection(), this.#call.task);
    this.#part = { response, source, place: rest.start, end: rest.end || this.#range.total };
    return true;
  }

  /** Requests the rest in a new call, in which the cut counts as the first attempt. Returns the first new bytes. */
  async #goOn(cut: unknown): Promise<Chunk | undefined> {
    this.#part.source.cancel();
    if (this.#cancelled) throw cut;
    ownerOf(this.#part.response).noteCut(cut);
    let newBytes: Chunk | undefined;

    // An attempt lasts until the first new bytes, so the count of attempts is reset only after new bytes arrive.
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
          // A server that sends fixed-size blocks may return only the overlap. Ask without an overlap next time.
          if (this.#part.response === response && this.#part.end === this.#position) this.#lastBytes = [];
          this.#part.source.cancel();
          throw error;
        } finally {
          if (this.#part.response !== response) cancelBody(response);
        }
      };

    const afterCut: Middleware<Response> = {
      attempt(next, call) {
        if (call.last) return next(call);
        call.countAttempt();
        return call.task.judgeError(cut);
      },
      // For the rest of a body, a status such as 404 is a failure.
      review: (next, call, outcome) =>
        outcome.kind === 'succeeded' && !outcome.value.ok
          ? { ...outcome, kind: 'unwanted', retryable: false, recoverable: false, retryAfter: undefined }
          : next(call, outcome),
    };
    const { policy, replay } = this.#call.task;
    const target = { ...replay.target, init: { ...replay.target.init, headers: replay.headers }, owned: undefined };
    // Under `readBody` the original call is still running, and logs and alerts the failure itself.
    const changes = { ...ONLY_THE_REQUEST, ...(policy.readBody && ({ logger: false, alert: false } as const)) };
    // In the new call, this takes the place of the `resume` feature.
    const rest = { key: 'resume', isOn: ALWAYS, stages: afterCut, wrapFetch: upToNewBytes } as const;
    this.#continuing = sideCall(this.#call, target, changes, { features: [rest, ...this.#call.shared.features] });
    const response = await this.#continuing.stages.call(this.#continuing);
    if (this.#cancelled) this.cancel();
    if (response.ok) return newBytes;
    cancelBody(response);
    throw cannotResume(`the request for the rest got HTTP ${response.status}`);
  }
}
