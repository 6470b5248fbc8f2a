export { OutboxError } from './outbox-error.ts';
export { memoryStore } from './stores/memory.ts';

export type {
  DeadLetter,
  Instance,
  Reporter,
  ReporterListener,
  ReporterOptions,
  ReporterStats,
  ReportFailure,
} from './types.ts';
