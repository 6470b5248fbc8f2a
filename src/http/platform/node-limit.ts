import type { Policy } from '../../policy/policy.ts';
import type { Fetch } from '../plain-fetch.ts';

/** Node's fetch gives up after this long without headers, whatever the `timeout` option says. */
const HEADERS_TIMEOUT = 300_000;

const waitsLonger = ({ timeout }: Policy): boolean => !timeout || timeout >= HEADERS_TIMEOUT;

/** Whether Node's default `headersTimeout` ended an attempt. Under a shorter `timeout`, it must be a custom one. */
export const isNodesOwnLimit = (error: unknown, policy: Policy): boolean =>
  waitsLonger(policy) && Object(error).cause?.code === 'UND_ERR_HEADERS_TIMEOUT';

/** Names Node's own limit in the error, if the call was prepared to wait longer. */
export const namingNodeLimit = (fetch: Fetch, { policy }: { policy: Policy }): Fetch => {
  if (!waitsLonger(policy)) return fetch;
  return (input, init) =>
    Promise.resolve(fetch(input, init)).catch((error) => {
      if (isNodesOwnLimit(error, policy)) {
        error.message =
          "Node's fetch reached its own headersTimeout. Pass a dispatcher with a higher one to wait longer";
      }
      throw error;
    });
};
