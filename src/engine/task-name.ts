/** What errors, logs and guards know of a task. A function has none of it. */
export interface TaskName {
  readonly method?: string;
  readonly url?: string;
  readonly origin?: string | undefined;
  /** Whether the answer has begun, and its body is being read. */
  readonly readingBody?: boolean;
}
