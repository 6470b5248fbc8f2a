import type { FailureReason } from '../policy/events.ts';

/** A report as every store and the delivery code know it. */
export interface NewReport {
  key: string;
  /** The instance's id, as JSON. */
  id: string;
  body: string;
  bytes: number;
  reportedAt: number;
}

export interface Report extends Omit<NewReport, 'bytes'> {
  /** Scheduled tries made. */
  attempts: number;
  /** When the next scheduled try is. */
  due: number;
}

export interface Death {
  attempts: number;
  reason: FailureReason;
  status?: number;
  error?: string;
  owner?: string;
  url: string;
  diedAt: number;
}

export type Verdict =
  | { kind: 'delivered' }
  /** Before `hold` it is not tried at all, not even ahead of its schedule. */
  | { kind: 'pending'; attempts: number; due: number; hold: number }
  | { kind: 'dead'; death: Death };
