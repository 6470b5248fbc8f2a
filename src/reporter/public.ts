export { OutboxError } from './queue/outbox-error.ts';
export { deliverInBackground } from './background/service-worker.ts';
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
} from './api/types.ts';
