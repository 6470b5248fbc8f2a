import type { Feature } from '../../engine/chain.ts';
import type { RequestTask, Sender } from '../request-task.ts';
import { isResumable } from './resume.ts';

/** Waits for the whole body, and leaves it in the response, unread. */
async function readWhole(response: Response, task: RequestTask): Promise<Response> {
  const copy = task.copy(response);
  task.readingBody = true;
  try {
    if (copy !== response) await copy.body?.pipeTo?.(new WritableStream());
  } finally {
    task.readingBody = false;
  }
  return response;
}

/** `readBody`: the attempt includes reading the body, unless that can be resumed. */
export const withBodyRead: Sender = (fetch, task) =>
  task.policy.readBody
    ? (input, init) =>
        Promise.resolve(fetch(input, init)).then((response) =>
          isResumable(task, response) ? response : readWhole(response, task),
        )
    : fetch;

/** `readBody` with `resume`: the call includes reading the body. */
export const readResumedBody: Feature<Response> = {
  call: (next, call) =>
    call.policy.readBody && call.policy.resume
      ? next(call).then((response) => readWhole(response, call.task as RequestTask))
      : next(call),
};
