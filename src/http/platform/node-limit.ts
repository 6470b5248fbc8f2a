import type { Sender } from '../request-task.ts';

/** Node's fetch gives up after this long without headers, whatever the `timeout` option says. */
const HEADERS_TIMEOUT = 300_000;

/** Says so where the call was prepared to wait longer. */
export const namingNodeLimit: Sender = (fetch, { policy }) => {
  if (policy.timeout && policy.timeout < HEADERS_TIMEOUT) return fetch;
  return (input, init) =>
    Promise.resolve(fetch(input, init)).catch((error) => {
      if (error?.cause?.code === 'UND_ERR_HEADERS_TIMEOUT') {
        error.message =
          "Node's fetch reached its own headersTimeout. Pass a dispatcher with a higher one to wait longer";
      }
      throw error;
    });
};
