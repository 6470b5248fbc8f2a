// Runs the service against local stand-ins, until Ctrl+C.
import { join } from 'node:path';
import { startBackends } from './backends.ts';
import { startDatabase } from './database.ts';
import { startService } from './service.ts';
import { FAULT_NAMES } from './stand-in.ts';

const stopSignal = new Promise((resolve) => process.on('SIGTERM', resolve).on('SIGINT', resolve));

const database = await startDatabase(process.env.DATABASE_URL).catch((error: Error) => {
  console.error(error.message);
  process.exit(1);
});
const backends = await startBackends();
const policyFile = process.env.POLICY_FILE || join(import.meta.dirname, '../policies.json');
const service = startService({ ...database.env, ...backends, HOST: '127.0.0.1', PORT: '0', STALLED_AFTER: '20s' });

void service.listening.then((url) => {
  const post = (status: string) => `curl ${url}runs -d '{"id":7,"status":"${status}","team":"payments"}'`;
  console.log(`
Save a run:         ${post('running')}
Have it refused:    ${post('wrong')}
Mend it:            ${post('completed')}
See the queue:      curl ${url}health
Break the EU:       curl -X POST ${backends.CONSOLE_EU}fault/503
Break the US:       curl -X POST ${backends.CONSOLE_US}fault/503
Refuse new tokens:  curl -X POST ${backends.TOKEN_URL}fault/400
The faults are:     ${FAULT_NAMES}
Edit the policy:    ${policyFile}
Press Ctrl+C to stop.
`);
});
void stopSignal.then(service.stop);

// The code is null if the signal came before the service was ready for it.
const code = await service.closed;
await database.stop();
process.exit(code ?? 0);
