import { threads } from './builtins.ts';
import { Host, type Request } from './host.ts';

// What the thread of one outbox file runs.
const { parentPort, workerData, receiveMessageOnPort } = threads();
const port = parentPort!;
const host = new Host(workerData as string, (replies) => port.postMessage(replies));

port.on('message', (first: Request[]) => {
  let requests = first;
  // What came during the last commit shares the next.
  for (let more = receiveMessageOnPort(port); more; more = receiveMessageOnPort(port)) {
    requests = requests.concat(more.message as Request[]);
  }
  host.handle(requests);
});
