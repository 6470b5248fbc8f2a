/** What errors, logs and guards know of a task. For a function, every member is unset. */
export interface TaskName {
  readonly method?: string;
  readonly url?: string;
  readonly origin?: string | undefined;
  /** Set by `failover` if the next request is the call's first to its origin, and so no retry there. */
  readonly isNewAtOrigin?: boolean;
  /** How a timeout's message begins, if it is not the answer that is late. */
  readonly lateness?: string;
}
