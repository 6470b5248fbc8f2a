import type { ReporterOptions } from './types.ts';

/** A report as `send` gets it, and as the receiver gives it. */
export interface SentReport<T> {
  /** The same on each try of this report, so that the destination can drop repeats. */
  key: string;
  /** An ISO time, which rises among the reports of one id. */
  reportedAt: string;
  /** What was reported. */
  instance: T;
}

type OnlyForUrl = 'url' | 'headers' | 'sign' | 'client';

/** A reporter's options with `send` in the place of `url`. `Given` is what `send` gets. */
export type WithSend<Options, Given> = Omit<Options, OnlyForUrl | 'batch'> &
  Partial<Record<OnlyForUrl, never>> & {
    /** The queue within the store. */
    name: string;
    /**
     * Delivers to any destination. A `Response` is judged by its status, and so is an error with a `status`. Any other
     * result is a delivery, and any other error is tried again.
     */
    send: (
      given: Given,
      context: {
        /** Aborts at the `timeout`, and at the end of `close()`. */
        signal: AbortSignal;
      },
    ) => unknown;
  };

export type SendOptions<T> = WithSend<ReporterOptions<T>, SentReport<T>> & { batch?: false };

export type BatchSendOptions<T> = WithSend<ReporterOptions<T>, SentReport<T>[]> & {
  /** `send` gets an array. `true` takes the defaults. */
  batch: Exclude<ReporterOptions<T>['batch'], false | undefined>;
};
