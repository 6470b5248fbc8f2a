import type { Sender } from '../request-task.ts';
import { hasUnreadBody, readWithin, stopReading, withBody } from '../response/own-body.ts';

/** `idleTimeout` */
export const withIdleTimeout: Sender = (fetch, task) =>
  task.policy.idleTimeout
    ? async (input, init) => {
        const response = await fetch(input, init);
        if (!hasUnreadBody(response)) return response;
        const reader = response.body!.getReader();
        return withBody(response, {
          read: () => readWithin(reader, task, 'idleTimeout'),
          cancel: (reason) => stopReading(reader, reason),
        });
      }
    : fetch;
