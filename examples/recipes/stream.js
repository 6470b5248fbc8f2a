import { createReporter } from 'resilient-client/reporter';

export const publishRuns = (redis, options) =>
  createReporter({
    ...options,
    name: 'run-events',
    send: ({ instance, key }) => redis.xadd('runs', '*', 'key', key, 'run', JSON.stringify(instance)),
  });
