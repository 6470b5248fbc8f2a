import { flag } from '../../../config/readers.ts';
import type { Task } from '../../../engine/call/task.ts';
import type { HttpOptionFeature, RequestTask } from '../../request-task.ts';
import { hasUnreadBody, readThrough } from '../../body/owner.ts';
import { rangeOf, strongValidatorOf } from './byte-range.ts';
import { Download } from './download.ts';

/** Whether `resume` takes care of a response's body. An event stream is no file, and may be silent. */
export const isResumable = (task: RequestTask, response: Response): boolean =>
  !!task.policy.resume &&
  task.method === 'GET' &&
  hasUnreadBody(response) &&
  !(task as Task<Response>).hasAltered?.(response) &&
  !response.headers.get('content-type')?.includes('event-stream') &&
  !!rangeOf(response) &&
  !!strongValidatorOf(response);

/** Gives a GET a body that goes on from where it is cut. With `readBody`, that option reads it instead. */
export const resume: HttpOptionFeature<'resume'> = {
  key: 'resume',
  reader: () => flag,
  stages: {
    async call(next, call) {
      const response = await next(call);
      if (call.policy.readBody || !isResumable(call.task, response)) return response;
      return readThrough(response, (reader, fail) => {
        // A cut is mended at the next read, but an abort ends the body at once.
        reader.closed.catch((error) => call.signal?.aborted && fail(error));
        return new Download(call, response, reader);
      });
    },
  },
};
