import type { OutboxErrorCode } from '../../queue/outbox-error.ts';
import { sharedNow } from './builtins.ts';
import { Connection } from './connection.ts';
import { explain, isBusy } from './errors.ts';
import type { SqliteQueue } from './queue.ts';

/** How long work waits for another process's lock. */
const LOCK_TIMEOUT = 60_000;
const LOCK_RETRY = 5;

export interface Request {
  id: number;
  queue: string;
  method: keyof SqliteQueue | 'open' | 'names' | 'close' | 'drop';
  args: unknown[];
  sentAt: number;
}

/** An `OutboxError`, in a form that crosses between threads. */
export interface Problem {
  code: OutboxErrorCode;
  message: string;
  cause?: unknown;
}

export type Reply = { id: number; value: unknown } | { id: number; problem: Problem } | { warning: string };

const READS = ['pending', 'dead', 'summary', 'owedAlerts', 'unresolved', 'neighbours', 'names'];

/** Runs requests on one file. Writes that arrive together share a commit, as the disk sync is most of their cost. */
export class Host {
  #path: string;
  #reply: (replies: Reply[]) => void;
  #connection?: Connection;
  /** Requests that found the file locked, and are to be retried. Later writes wait behind them. */
  #blocked: Request[] = [];
  #retry?: ReturnType<typeof setTimeout>;
  #replies: Reply[] = [];

  constructor(path: string, reply: (replies: Reply[]) => void) {
    this.#path = path;
    this.#reply = reply;
  }

  handle(requests: Request[]): void {
    const drops = requests.filter(({ method }) => method === 'drop');
    const dropped = new Set(drops.flatMap(({ id, args }) => [id, ...args]));
    const all = [...this.#blocked.splice(0), ...requests].filter(({ id }) => !dropped.has(id));
    for (const { id } of drops) this.#replies.push({ id, value: undefined });
    const isRead = ({ method }: Request): boolean => READS.includes(method);
    for (const request of all.filter(({ method }) => method === 'open')) this.#run([request]);
    this.#run(all.filter((request) => !isRead(request) && request.method !== 'open' && request.method !== 'close'));
    for (const request of all.filter(isRead)) this.#run([request]);
    for (const { id } of all.filter(({ method }) => method === 'close')) {
      this.#connection?.close();
      this.#connection = undefined;
      this.#replies.push({ id, value: undefined });
    }
    clearTimeout(this.#retry);
    if (this.#blocked.length) this.#retry = setTimeout(() => this.handle([]), LOCK_RETRY);
    if (this.#replies.length) this.#reply(this.#replies.splice(0));
  }

  #problemOf(error: unknown): Problem {
    const { code, message, cause } = explain(error, this.#path);
    return { code, message, cause };
  }

  #perform({ queue, method, args, sentAt }: Request): unknown {
    const connection = this.#connection!;
    if (method === 'names') return connection.names();
    connection.context.waited = sharedNow() - sentAt;
    const target = connection.queue(queue);
    if (method === 'open' || method === 'close' || method === 'drop') return undefined;
    const value = (target[method] as (...args: unknown[]) => unknown)(...args);
    return method === 'add' ? (value as unknown[]).map((refusal) => refusal && this.#problemOf(refusal)) : value;
  }

  #run(requests: Request[]): void {
    const [first] = requests;
    if (!first) return;
    try {
      const create = first.method === 'open';
      this.#connection ??= new Connection(this.#path, create, (warning) => this.#replies.push({ warning }));
      const work = (): Reply[] => requests.map((request) => ({ id: request.id, value: this.#perform(request) }));
      const adding = requests.some(({ method }) => method === 'add');
      const replies = READS.includes(first.method) ? this.#connection.read(work) : this.#connection.write(work, adding);
      this.#replies.push(...replies);
    } catch (error) {
      // Retry each request alone, so that a report that does not fit on a nearly full disk cannot block deliveries.
      if (!isBusy(error) && requests.length > 1) return requests.forEach((request) => this.#run([request]));
      for (const request of requests) {
        if (isBusy(error) && sharedNow() - request.sentAt < LOCK_TIMEOUT) this.#blocked.push(request);
        else this.#replies.push({ id: request.id, problem: this.#problemOf(error) });
      }
    }
  }
}
