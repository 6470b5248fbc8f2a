import { flag } from '../../config/readers.ts';
import { BODY_IS_LATE } from '../../engine/errors/errors.ts';
import { abandon } from '../../engine/stages/judge.ts';
import type { Outcome, Succeeded } from '../../engine/call/outcome.ts';
import type { HttpOptionFeature, RequestCall, RequestTask } from '../request-task.ts';
import { cancelBody, keepAlive } from '../request/body.ts';
import { hasUnreadBody } from '../body/owner.ts';
import { Download } from './resume/download.ts';
import { isResumable } from './resume/index.ts';

/** Waits for the whole body, and leaves it in the response, unread. */
async function readWhole(
  response: Response,
  task: RequestTask,
  onError?: RequestTask['onBodyError'],
): Promise<Response> {
  const copy = task.copy(response);
  task.lateness = BODY_IS_LATE;
  try {
    const reader = copy !== response && copy.body?.getReader?.();
    if (reader) while (!(await reader.read()).done);
  } catch (error) {
    onError?.(error);
    throw error;
  } finally {
    task.lateness = undefined;
  }
  return response;
}

/** A response like one whose body was cut, with the whole body. The constructor of Response cannot set three members. */
function mended(original: Response, whole: Response): Response {
  const { url, redirected, type } = original;
  const members = { url, redirected, type, clone: () => mended(original, Response.prototype.clone.call(whole)) };
  for (const [name, value] of Object.entries(members))
    Object.defineProperty(whole, name, { value, configurable: true });
  return whole;
}

/** Reads a whole body, and resumes it after each cut. If there was none, the response is the one that fetch gave. */
async function readWithResume(call: RequestCall, response: Response, signal: AbortSignal): Promise<Response> {
  const copy = response.clone();
  // In Node a copy that is collected cancels the body of the original.
  keepAlive(response, copy);
  // The call itself tells of a failure.
  const download = new Download(call, response, copy.body!.getReader(), { logger: false, alert: false });
  signal.addEventListener('abort', () => download.cancel(signal.reason));
  const chunks = [];
  for (let chunk; (chunk = await download.read());) chunks.push(chunk as BlobPart);
  if (!download.wasCut) return response;
  cancelBody(response);
  return mended(response, new Response(new Blob(chunks), { status: response.status, headers: response.headers }));
}

/** A body that is resumed has no `timeout` as a whole, so it is read after its attempt, within the deadline. */
async function finishReading(call: RequestCall, outcome: Succeeded<Response>): Promise<Outcome<Response>> {
  const { task } = call;
  const { value } = outcome;
  try {
    const read = (signal: AbortSignal): Promise<Response> =>
      isResumable(task, value) ? readWithResume(call, value, signal) : readWhole(value, task);
    return { ...outcome, value: await call.waitFor(read) };
  } catch (error) {
    abandon(call, outcome, error);
    return call.stoppedBy(error);
  }
}

/** The attempt includes reading the body. */
export const readBody: HttpOptionFeature<'readBody'> = {
  key: 'readBody',
  reader: () => flag,
  default: false,
  wrapFetch:
    (fetch, { task }) =>
    async (input, init) => {
      const { onBodyError } = task;
      const response = await fetch(input, init);
      return isResumable(task, response) ? response : readWhole(response, task, onBodyError);
    },
  stages: {
    async review(next, call, outcome) {
      const reviewed = await next(call, outcome);
      const isLeft = call.policy.resume && reviewed.kind === 'succeeded' && hasUnreadBody(reviewed.value);
      return isLeft ? finishReading(call, reviewed) : reviewed;
    },
  },
};
