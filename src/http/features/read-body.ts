import type { RequestTask, Sender } from '../request-task.ts';

/** Waits for the whole body, and leaves it in the response, unread. */
export async function readWhole(response: Response, task: RequestTask): Promise<Response> {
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
  task.policy.readBody && !(task.policy.resume && task.method === 'GET')
    ? async (input, init) => readWhole(await fetch(input, init), task)
    : fetch;
