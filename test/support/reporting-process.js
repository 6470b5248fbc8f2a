import { writeSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { createResilientClient } from 'resilient-client';

const { options, tag, count = 0, ids = 5, pause = 0 } = JSON.parse(process.argv[2]);
const create = options.connection
  ? (await import('resilient-client/bullmq')).createBullmqReporter
  : (await import('resilient-client/reporter')).createReporter;
const say = (event) => writeSync(1, `${JSON.stringify(event)}\n`);

const client = createResilientClient({ breaker: false });
const reporter = create({ client, logger: false, alert: (failure) => void say({ alert: failure }), ...options });
say({ started: true });
setTimeout(() => process.exit(1), 120_000);

for (let n = 0; n < count; n++) {
  const instance = { id: `id-${n % ids}`, tag, n };
  await reporter.report(instance).then(
    ({ key }) => say({ stored: { key, ...instance } }),
    (error) => say({ refused: error.code }),
  );
  if (pause) await sleep(pause);
}
