import type { Worker } from 'node:worker_threads';
import { OutboxError } from '../../queue/outbox-error.ts';
import { detached } from '../../support/waiting.ts';
import { sharedNow, threads } from './builtins.ts';
import { Host, type Problem, type Reply, type Request } from './host.ts';
import { THREAD_SOURCE } from './thread-source.ts';

export const errorFrom = ({ code, message, cause }: Problem): OutboxError => new OutboxError(code, message, { cause });

/** The way to the host of one file, which runs on a thread of its own so that the event loop waits for no lock or disk. */
export class Channel {
  readonly warners = new Set<(line: string) => void>();
  #path: string;
  #inline?: Host;
  #worker?: Worker;
  #nextId = 0;
  #outgoing: Request[] = [];
  #waiting = new Map<number, { user?: object; resolve(value: unknown): void; reject(error: unknown): void }>();

  constructor(path: string, inline: boolean) {
    this.#path = path;
    if (inline) this.#runInline();
  }

  #runInline(): void {
    this.#inline = new Host(this.#path, (replies) => this.#receive(replies));
  }

  #startThread(): void {
    try {
      // The app's own flags, such as those that preload a module, are not for this thread.
      const ownFlags = { execArgv: [], env: { ...process.env, NODE_OPTIONS: '' } };
      const options = { eval: typeof THREAD_SOURCE === 'string', workerData: this.#path, ...ownFlags };
      const worker = new (threads().Worker)(THREAD_SOURCE, options);
      worker.on('message', (replies: Reply[]) => this.#receive(replies));
      worker.on('error', (error) => this.#lose(worker, error));
      worker.on('exit', () => this.#lose(worker, new Error('it ended')));
      this.#worker = worker;
    } catch (error) {
      this.#warn(`SQLite runs on the main thread, since no other could be started: ${Object(error).message}`);
      this.#runInline();
    }
  }

  /** The next request starts another thread. */
  #lose(worker: Worker, cause: unknown): void {
    if (this.#worker !== worker) return;
    this.#worker = undefined;
    const message = `The thread of the outbox ${this.#path} failed: ${Object(cause).message}`;
    for (const { reject } of this.#waiting.values()) reject(new OutboxError('unavailable', message, { cause }));
    this.#waiting.clear();
    this.#outgoing = [];
  }

  #warn(line: string): void {
    for (const warn of this.warners) warn(line);
  }

  #receive(replies: Reply[]): void {
    for (const reply of replies) {
      if ('warning' in reply) {
        this.#warn(reply.warning);
        continue;
      }
      const waiter = this.#waiting.get(reply.id);
      this.#waiting.delete(reply.id);
      if ('problem' in reply) waiter?.reject(errorFrom(reply.problem));
      else waiter?.resolve(reply.value);
    }
    // The thread keeps a process alive only while it has work.
    if (!this.#waiting.size) this.#worker?.unref();
  }

  #post(): void {
    const requests = this.#outgoing.splice(0);
    if (!this.#inline && !this.#worker) detached(() => this.#startThread());
    if (this.#inline) return this.#inline.handle(requests);
    this.#worker!.ref();
    this.#worker!.postMessage(requests);
  }

  /** Makes a request on behalf of `user`, by which it can be called off. */
  request<T>(user: object | undefined, queue: string, method: Request['method'], ...args: unknown[]): Promise<T> {
    return new Promise((resolve, reject) => {
      const id = this.#nextId++;
      this.#waiting.set(id, { user, resolve, reject });
      this.#outgoing.push({ id, queue, method, args, sentAt: sharedNow() });
      if (this.#outgoing.length === 1) void Promise.resolve().then(() => this.#post());
    });
  }

  /** Rejects what a user is waiting for, and has the host drop those of the requests that wait for a lock. */
  callOff(user: object): void {
    const ids = [...this.#waiting].filter(([, waiter]) => waiter.user === user).map(([id]) => id);
    for (const id of ids) {
      this.#waiting.get(id)!.reject(new OutboxError('closed', 'The reporter was closed before the outbox answered'));
      this.#waiting.delete(id);
    }
    if (ids.length) this.request(undefined, '', 'drop', ...ids).catch(() => {});
  }

  async close(): Promise<void> {
    await this.request(undefined, '', 'close').catch(() => {});
    const worker = this.#worker;
    if (worker) this.#lose(worker, new Error('it was closed'));
    void worker?.terminate();
  }
}
