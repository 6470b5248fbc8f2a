import { once } from 'node:events';
import type { AddressInfo } from 'node:net';
import { consoleApi } from './console-api.ts';
import { logHealth } from './log-health.ts';
import { log } from './log.ts';
import { alert, reporter } from './reporter.ts';
import { closeServer, server } from './server.ts';
import { settings } from './settings.ts';
import { ensureToken } from './token.ts';
import { watchPolicies } from './watch-policies.ts';

// The listeners stay, so that a second signal, such as the one that npm passes on, does not cut the shutdown short.
const stopSignal = new Promise((resolve) => process.on('SIGTERM', resolve).on('SIGINT', resolve));

watchPolicies(consoleApi, settings.policyFile);
logHealth(reporter);
// Runs are taken without a token. Asking now shows wrong credentials before the first run comes.
ensureToken().catch((error: unknown) => log.warn(error));

await once(server.listen(settings.port, settings.host), 'listening');
log.info({ port: (server.address() as AddressInfo).port }, 'The service is listening');

log.info({ signal: await stopSignal }, 'The service is stopping');
await closeServer(2000);
// `close` rejects while Postgres is down. What is stored is safe all the same.
await reporter.close({ timeout: '3s' }).catch((error: unknown) => log.warn(error));
await alert.flush({ timeout: '3s' });
log.info('The service has stopped');
process.exit();
