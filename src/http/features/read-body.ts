import { flag } from '../../config/readers.ts';
import type { Outcome, Succeeded } from '../../engine/call/outcome.ts';
import { BODY_IS_LATE } from '../../engine/errors/errors.ts';
import { abandon } from '../../engine/stages/judge.ts';
import { ownerOf } from '../body/owner.ts';
import type { HttpOptionFeature, RequestCall, RequestTask } from '../request-task.ts';

async function readAhead(task: RequestTask, response: Response, signal?: AbortSignal): Promise<Response> {
  task.lateness = BODY_IS_LATE;
  try {
    return await ownerOf(response).readAhead(signal);
  } finally {
    task.lateness = undefined;
  }
}

/** A body that is resumed has no `timeout` as a whole, so it is read after its attempt, within the deadline. */
async function readAfterAttempt(call: RequestCall, outcome: Succeeded<Response>): Promise<Outcome<Response>> {
  try {
    return { ...outcome, value: await call.waitFor((signal) => readAhead(call.task, outcome.value, signal)) };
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
      const response = await fetch(input, init);
      return ownerOf(response).isResumed ? response : readAhead(task, response);
    },
  stages: {
    async review(next, call, outcome) {
      const isLeft = outcome.kind === 'succeeded' && ownerOf(outcome.value).isResumed;
      const reviewed = await next(call, outcome);
      return isLeft && reviewed.kind === 'succeeded' ? readAfterAttempt(call, reviewed) : reviewed;
    },
  },
};
