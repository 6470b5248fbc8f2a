import { createReporter } from 'resilient-client/reporter';

export function reminders(mail, options) {
  const queue = createReporter({ ...options, name: 'reminders', send: ({ instance }) => mail(instance.to) });
  return (id, to) => queue.report({ id, to }, { delay: '1d', backoff: '1m 10m 1h' });
}
