import { flag } from '../../config/readers.ts';
import { BODY_IS_LATE } from '../../engine/errors/errors.ts';
import { abandon } from '../../engine/stages/judge.ts';
import { ownerOf } from '../body/owner.ts';
import type { HttpOptionFeature, RequestTask } from '../request-task.ts';

async function readAhead(task: RequestTask, response: Response, signal?: AbortSignal): Promise<Response> {
  task.lateness = BODY_IS_LATE;
  try {
    return (await ownerOf(response).readAhead(signal)) ?? response;
  } finally {
    task.lateness = undefined;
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
    // `timeout` does not cover a resumable body as a whole, so it is read after the attempt, within the deadline.
    async review(next, call, outcome) {
      const isLeft = outcome.kind === 'succeeded' && ownerOf(outcome.value).isResumed;
      const reviewed = await next(call, outcome);
      if (!isLeft || reviewed.kind !== 'succeeded') return reviewed;
      try {
        return { ...reviewed, value: await call.waitFor((signal) => readAhead(call.task, reviewed.value, signal)) };
      } catch (error) {
        abandon(call, reviewed, error);
        return call.stoppedBy(error);
      }
    },
  },
};
