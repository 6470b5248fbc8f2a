export { OutboxError } from './outbox-error.ts';
export { deliverInBackground } from './service-worker.ts';
export { memoryStore } from './stores/memory.ts';

export type {
  DeadLetter,
  Instance,
  PendingReport,
  Reporter,
  ReporterHealth,
  ReporterListener,
  ReporterOptions,
  ReporterStats,
  ReportFailure,
  StallNotice,
} from './types.ts';
