/** What errors, logs and guards know of a task. For a function, every member is unset. */
export interface TaskName {
  readonly method?: string;
  readonly url?: string;
  readonly origin?: string | undefined;
  /** Set by `failover` if the next request is the call's first to its origin. The budget counts it as no retry. */
  readonly isNewAtOrigin?: boolean;
  /** Replaces "No answer within" in a timeout's message, as when the body is late. */
  readonly lateness?: string;
}
