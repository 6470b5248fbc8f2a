import { threads } from './builtins.ts';
import { Host, type Request } from './host.ts';

// What the thread of one outbox file runs.
const { parentPort, workerData } = threads();
const port = parentPort!;
const host = new Host(workerData as string, (replies) => port.postMessage(replies));

const inbox: Request[][] = [];

port.on('message', (requests: Request[]) => {
  inbox.push(requests);
  // What came during the last commit shares the next.
  if (inbox.length === 1) setImmediate(() => host.handle(inbox.splice(0).flat()));
});
