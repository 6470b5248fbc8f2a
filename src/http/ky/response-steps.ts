import ky, { isKyError, NetworkError, type HTTPError, type NormalizedOptions, type Options } from 'ky';
import type { Fetch } from '../plain-fetch.ts';
import { isRequest } from '../platform/realms.ts';
import { passOnErrors } from '../body/owner.ts';
import { readChunks, sourceOf } from '../body/source.ts';
import { cancelBody, streamOf } from '../body/real-body.ts';
import { makePrintable, setHidden } from './errors.ts';

/** A separate key from `keepAlive`'s, which already ties the caller's signal to the same body. */
const KEPT_ALIVE = Symbol();

/** What ky's hooks are told about a call. */
export interface HookState {
  request: Request;
  options: NormalizedOptions;
  retryCount: number;
}

/** Runs a response through ky as if ky had fetched it. It is supplied by a hook, so ky never retries it. */
async function passThroughKy(response: Response, { request }: HookState, options: Options): Promise<Response> {
  const { parseJson, hooks } = options;
  try {
    const result = await ky(request.url, {
      throwHttpErrors: false,
      ...options,
      method: request.method,
      headers: request.headers,
      retry: 0,
      parseJson: parseJson && ((text, context) => parseJson(text, { ...context, request })),
      hooks: { ...hooks, beforeRequest: [() => response] },
    });
    passOnErrors(response, result);
    return result;
  } catch (error) {
    makePrintable(error);
    throw error;
  }
}

/** Applies `maxResponseSize` and the `afterResponse` hooks. Throws `ForceRetryError` if a hook asks for a retry. */
export function runAfterResponse(response: Response, state: HookState, options: Options): Promise<Response> {
  const { hooks, parseJson, maxResponseSize } = options;
  const afterResponse = hooks?.afterResponse?.map(
    (hook): typeof hook =>
      (own) =>
        hook({ ...own, ...state }),
  );
  return passThroughKy(response, state, { parseJson, maxResponseSize, hooks: { afterResponse } });
}

/** Reads the body into an `HTTPError`, giving it up after `timeout`. */
export async function createHttpError(response: Response, state: HookState, options: Options): Promise<HTTPError> {
  const { parseJson, timeout } = options;
  const error: unknown = await passThroughKy(response, state, { parseJson, timeout, throwHttpErrors: true }).catch(
    (thrown: unknown) => thrown,
  );
  if (!isKyError(error) || error.name !== 'HTTPError') throw error;
  setHidden(error, { request: state.request, options: state.options });
  return error as HTTPError;
}

export function withDownloadProgress(response: Response, state: HookState, { onDownloadProgress }: Options) {
  return onDownloadProgress ? passThroughKy(response, state, { onDownloadProgress }) : response;
}

/** A fetch that reports the progress of each upload from its start. */
export function withUploadProgress(fetch: Fetch, { onUploadProgress }: Options, streamed: boolean): Fetch {
  if (!onUploadProgress) return fetch;
  return async (request, init) => {
    // A probe of `failover` is no upload.
    if (!isRequest(request)) return fetch(request, init);
    // Pass a Blob: ky can total only a body that is not a stream, and reports progress once for each of its parts.
    const body = streamed || !request.body ? undefined : new Blob(await readChunks(sourceOf(request.body)));
    const options = { body, onUploadProgress, retry: 0, timeout: false, throwHttpErrors: false } as const;
    try {
      return await ky(request, { ...options, fetch: (counted) => fetch(counted, init) });
    } catch (error) {
      throw error instanceof NetworkError ? error.cause : error;
    }
  };
}

/** A fetch that gets the signal and the headers in the Request, as one written for ky expects. */
export function withInitInRequest(fetch: Fetch): Fetch {
  return async (input, init = {}) => {
    const { method, signal, headers, referrer, referrerPolicy } = init;
    const request = new Request(input, { method, signal, headers, referrer, referrerPolicy });
    try {
      const response = await fetch(request, init);
      // In Node, a garbage-collected Request stops forwarding its signal, so the body keeps the Request alive.
      Reflect.set(Object(streamOf(response)), KEPT_ALIVE, request);
      return response;
    } catch (error) {
      cancelBody(request);
      throw error;
    }
  };
}
