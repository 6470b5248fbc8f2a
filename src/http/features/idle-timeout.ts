import { follow } from '../../engine/call/follow-signal.ts';
import type { HttpOptionFeature } from '../request-task.ts';
import { hasUnreadBody, readThrough, readWithin, stopReading } from '../body/owner.ts';
import { isResumable } from './resume/index.ts';

export const idleTimeout: HttpOptionFeature<'idleTimeout'> = {
  key: 'idleTimeout',
  reader: ({ timeLimit }) => timeLimit,
  wrapFetch:
    (fetch, { task }) =>
    async (input, init) => {
      const { onBodyError } = task;
      // Only an abort closes the connection while a clone of the response is unread.
      const controller = new AbortController();
      follow(init!.signal!, (reason) => controller.abort(reason));
      const response = await fetch(input, { ...init, signal: controller.signal });
      if (!hasUnreadBody(response)) return response;
      // A body that `resume` mends has not died.
      const mayDie = !isResumable(task, response);
      return readThrough(response, (reader, fail) => {
        function onError(error: unknown): void {
          if (mayDie) onBodyError?.(error);
          fail(error);
          controller.abort(error);
        }
        reader.closed.catch(onError);
        return {
          read: () => readWithin(reader, task, 'idleTimeout').catch((error) => void onError(error)),
          cancel: (reason) => stopReading(reader, reason),
        };
      });
    },
};
