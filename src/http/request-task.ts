import { reasonOf } from '../engine/follow-signal.ts';
import { threw } from '../engine/judge.ts';
import type { Outcome, Stopped, Succeeded, Threw, Unwanted } from '../engine/outcome.ts';
import type { Task } from '../engine/task.ts';
import type { Policy } from '../policy/policy.ts';
import type { Fetch } from './options.ts';
import { tieToBody } from './request/body-signal.ts';
import { cancelBody } from './request/body.ts';
import { uploadTime } from './request/default-timeout.ts';
import { Replay, type Target } from './request/replay.ts';
import { uniqueKey } from './request/unique-key.ts';
import { classify, type Meaning } from './response/classify.ts';
import { isNetworkError } from './response/network-error.ts';
import { readRetryAfter } from './response/retry-after.ts';
import { setAside } from './response/set-aside.ts';

/** Gives the fetch for a task's next request: the one that it is given, or one that wraps it. */
export type Sender = (fetch: Fetch, task: RequestTask) => Fetch;

/** Uploads that outlast the default timeout are taken to share one link. These count them, and the ends of their calls. */
let uploadsBegun = 0;
let uploadsEnded = 0;
/** Without an end to the sharing, steady uploads to an origin that hangs would never time out. */
const MOST_SHARES = 16;

/** One HTTP request, as work for the engine. */
export class RequestTask implements Task<Response> {
  declare readonly policy: Policy;
  declare replay: Replay;
  declare fetch: Fetch;
  declare readonly sender: Sender;
  /** Requests begun, twins included. */
  sent = 0;
  declare readingBody?: boolean;
  /** Requests sent that the server may have begun to carry out. */
  #inDoubt = 0;
  /** Whether the last attempt is known not to have been carried out. */
  #harmless = false;
  #madeUp?: Response[];
  #finished = false;
  #stopReadingAside?: () => void;
  /** -1 unless it is such an upload. */
  #uploadsEndedBefore = -1;

  constructor(target: Target, policy: Policy, fetch: Fetch, sender: Sender, defaultHeaders?: Headers) {
    this.policy = policy;
    this.fetch = fetch;
    this.replay = new Replay(target);
    this.sender = sender;
    defaultHeaders?.forEach((value, name) => this.#offer(name, value));
    if (policy.idempotencyKey) this.#offer('idempotency-key', uniqueKey());
    if (!target.request) return;
    const oneAttempt = policy.maxAttempts === 1 && !policy.hedge;
    // A hook may yet add a key.
    const seldomRepeated = !this.isIdempotent() && !policy.beforeAttempt;
    if (oneAttempt || seldomRepeated) this.replay.sendStreamOnce();
  }

  get method(): string {
    return this.replay.target.method;
  }

  get url(): string {
    return this.replay.target.url;
  }

  get origin(): string | undefined {
    return this.replay.target.origin;
  }

  #offer(name: string, value: string): void {
    if (!this.replay.headers.has(name)) this.replay.headers.set(name, value);
  }

  run(signal: AbortSignal): Promise<Response> {
    this.#stopReadingAside?.();
    this.sent++;
    this.#inDoubt++;
    this.#harmless = false;
    return this.replay.send(this.sender(this.fetch, this), signal);
  }

  /** On the default timeout an upload gets the time that it needs alone, once for each upload that it has shared the link with. */
  async extraTime(given: number): Promise<number> {
    if (!this.policy.timeoutGrows) return 0;
    const alone = uploadTime(await this.replay.size());
    if (!alone || this.#finished) return 0;
    if (this.#uploadsEndedBefore < 0) {
      uploadsBegun++;
      this.#uploadsEndedBefore = uploadsEnded;
    }
    return given < alone * Math.min(uploadsBegun - this.#uploadsEndedBefore, MOST_SHARES) ? alone : 0;
  }

  protected classify(response: Response): Meaning {
    return classify(response, this.policy, this.#inDoubt > 1 && this.replay.hasKey);
  }

  judge(value: Response, controller: AbortController, retry?: true): Succeeded<Response> | Unwanted<Response> {
    const { kind, health, turnedAway } = this.classify(value);
    // A mock may give anything.
    const status = value?.status;
    if (turnedAway) this.noteHarmless();
    if (kind === 'answer' && !retry) return { kind: 'succeeded', value, status, controller, health };
    const retryable = retry ?? kind === 'passing';
    const recoverable = retry ?? kind !== 'unlisted';
    const retryAfter = recoverable ? this.retryAfterOf(value) : undefined;
    return { kind: 'unwanted', value, status, controller, health, retryable, retryAfter, recoverable };
  }

  judgeError(error: unknown): Threw | Stopped {
    return threw(error, isNetworkError(error) && this.replay.isWellFormed(), this.policy);
  }

  /** Notes that the last attempt was not carried out, so that any method may be repeated. */
  noteHarmless(): void {
    if (!this.#harmless) this.#inDoubt--;
    this.#harmless = true;
  }

  protected retryAfterOf(response: Response): number | undefined {
    const { retryAfter, clock } = this.policy;
    return retryAfter && response ? readRetryAfter(response, clock.now()) : undefined;
  }

  isIdempotent(): boolean {
    return this.policy.retryOn.methods.includes(this.method) || this.replay.hasKey;
  }

  mayRepeat(outcome?: Outcome<Response>): boolean {
    return !this.replay.once && (this.isIdempotent() || (!!outcome && this.#harmless));
  }

  describe(lastResponse?: Response): object {
    return { method: this.method, url: this.url, headers: this.replay.headers, lastResponse };
  }

  copy(response: Response): Response {
    // A mock may give one Response every time, or something that is none.
    return !!response?.clone && !response.bodyUsed ? response.clone() : response;
  }

  setAside(response: Response, controller: AbortController): void {
    this.#stopReadingAside = setAside(response, controller);
  }

  discard(response: Response, kept?: Response): void {
    if (response.body === kept?.body) return;
    // One without a URL was made up, perhaps by a mock that will give it again, so it is kept until the end.
    if (response.url || this.#finished) cancelBody(response);
    else (this.#madeUp ??= []).push(response);
  }

  finish(delivered?: Response, controller?: AbortController): void {
    const { target } = this.replay;
    const { signal } = target;
    this.#finished = true;
    this.#stopReadingAside?.();
    if (this.#uploadsEndedBefore >= 0) uploadsEnded++;
    if (signal?.aborted) {
      if (delivered) controller?.abort(reasonOf(signal));
      this.replay.cancel(reasonOf(signal));
    } else if (signal && controller && Object(delivered?.body) === delivered?.body) {
      // The caller's signal goes on working on the body.
      tieToBody(delivered!.body!, signal, controller, target);
    }
    for (const response of this.#madeUp ?? []) if (response.body !== delivered?.body) cancelBody(response);
  }
}
