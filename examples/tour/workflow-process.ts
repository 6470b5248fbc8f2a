import { createResilientClient } from 'resilient-client';
import { webhook } from 'resilient-client/alerts';
import { createReporter } from 'resilient-client/reporter';

const [baseUrl, path, instances] = process.argv.slice(2) as [string, string, string];

const reporter = createReporter({
  client: createResilientClient({ baseUrl }),
  url: 'instances',
  path,
  backoff: '300ms{50}',
  lease: '500ms',
  owner: 'payments',
  logger: { error: (line) => console.log(`   log: ${line}`) },
  alert: webhook({ url: new URL('alerts', baseUrl), mentions: { payments: ['user7'] } }),
});

for (const instance of JSON.parse(instances)) {
  await reporter.report(instance);
  console.log(`   stored ${instance.id}`);
}
console.log(`   process ${process.pid} has ${(await reporter.stats()).pending} pending`);
process.send!('ready');

process.once('message', async () => {
  await reporter.flush();
  const { pending, dead } = await reporter.close();
  console.log(`   closed with ${pending} pending and ${dead} dead`);
  process.disconnect();
});
