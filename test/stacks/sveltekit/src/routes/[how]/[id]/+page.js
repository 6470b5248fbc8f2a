import { createResilientClient, createResilientFetch, retry } from 'resilient-client';
import { createFetch } from 'resilient-client/mini';

const baseUrl = import.meta.env.VITE_API_URL;
const FEATURES = { idleTimeout: 300, resume: true, failover: [baseUrl], retryOn: { when() {} } };
const json = (response) => response.json();
const ofError = ({ name, data }) => ({ state: `${name}${data?.state ?? ''}` });

/** Each way of calling gets the fetch of `load`, and the path of an order. */
const WAYS = {
  fetch: (fetch, path) => createResilientFetch({ baseUrl, fetch })(path).then(json),
  signal: (fetch, path) =>
    createResilientFetch({ baseUrl, fetch })(path, { signal: AbortSignal.timeout(9000) }).then(json),
  mini: (fetch, path) => createFetch({ baseUrl, fetch })(path).then(json),
  retry: (fetch, path) => retry(() => fetch(baseUrl + path), { retryOn: { statuses: [503] } }).then(json),
  failover: (fetch, path) => createResilientFetch({ baseUrl, fetch, failover: [baseUrl] })(path).then(json),
  features: (fetch, path) => createResilientFetch({ baseUrl, fetch, ...FEATURES })(path).then(json),
  readBody: (fetch, path) => createResilientFetch({ baseUrl, fetch, readBody: true })(path).then(json),
  ky: (fetch, path) => createResilientClient({ baseUrl, fetch }).get(path).json(),
  kyWithFeatures: (fetch, path) =>
    createResilientClient({ baseUrl, fetch, ...FEATURES })
      .get(path)
      .json(),
};

export const load = async ({ fetch, params }) => ({
  order: await WAYS[params.how](fetch, `orders/${params.id}`).catch(ofError),
});
