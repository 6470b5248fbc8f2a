import { startFaultServer } from '../../tools/fault-server/server.ts';
import { showClient } from './client.ts';
import { showReporter } from './reporter.ts';

const server = await startFaultServer();
try {
  await showClient(server);
  await showReporter(server);
} finally {
  await server.stop();
}
