import type { AsyncLocalStorage } from 'node:async_hooks';

/** Tells what a piece of code is running on behalf of. Servers can follow that across an `await`, and browsers cannot. */
export class Scope<T> {
  #storage?: AsyncLocalStorage<T>;
  #running?: T;

  run<R>(value: T, work: () => R): R {
    const hooks = globalThis.process?.getBuiltinModule?.('async_hooks');
    if (hooks) return (this.#storage ??= new hooks.AsyncLocalStorage()).run(value, work);
    const outer = this.#running;
    this.#running = value;
    try {
      return work();
    } finally {
      this.#running = outer;
    }
  }

  get current(): T | undefined {
    return this.#storage?.getStore() ?? this.#running;
  }

  /** Whether code for which `current` is unset is known to be outside. */
  get isCertain(): boolean {
    return !!this.#storage;
  }
}
