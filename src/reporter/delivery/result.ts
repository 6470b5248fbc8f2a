/** What came of one try. */
export interface Result {
  /**
   * `rejected`: the backend will never take it. `declined`: `accept` said no. `failed`: a passing fault.
   * `refused`: the breaker is open. `skipped`: it was not really tried, or the network was off.
   */
  kind: 'delivered' | 'rejected' | 'declined' | 'failed' | 'refused' | 'skipped';
  status?: number;
  /** Text without secrets. */
  error?: string;
  retryAfter?: number;
}

export const SKIPPED: Result = { kind: 'skipped' };
