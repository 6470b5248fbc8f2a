import { createReporter } from 'resilient-client/reporter';

export const reportRuns = (api, options) =>
  createReporter({
    ...options,
    name: 'runs',
    send: ({ instance, key }, { signal }) =>
      fetch(`${api}/runs/${encodeURIComponent(instance.id)}`, {
        method: 'PUT',
        headers: { 'content-type': 'application/json', 'idempotency-key': key },
        body: JSON.stringify(instance),
        signal,
      }),
  });
