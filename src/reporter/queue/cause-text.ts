import { describeCause } from '../../engine/observers/failure-log.ts';
import type { Cause } from './records.ts';

/** A stored cause as text. Its error is text without secrets already, and stays as it is. */
export const causeText = (cause: Cause): string => cause.error ?? describeCause(cause);
