export { OutboxError } from './queue/outbox-error.ts';
export { deliverInBackground } from './service-worker.ts';
export { memoryStore } from './stores/memory.ts';

export type {
  DeadLetter,
  DeadLetterFilter,
  Instance,
  OutgoingReport,
  PendingReport,
  Reporter,
  ReporterHealth,
  ReporterListener,
  ReporterOptions,
  ReporterStats,
  ReportEvent,
  ReportFailure,
  ReportOptions,
  StallNotice,
} from './api/types.ts';
export type { Limits } from './queue/limits.ts';
export type { Store } from './stores/store.ts';
export type { BatchSendOptions, Send, SendOptions, SentReport } from './api/send-options.ts';
