/** The signal that a reporter passes to `send` or to its client. Calls read the reporter's details from it. */
export interface ReporterSignal extends AbortSignal {
  reporter?: {
    /** Aborts when the reporter is closed. */
    closed: AbortSignal;
    /** The time left of the reporter's timeout. It caps the deadline of a call that gets this signal. */
    timeLeft?(): number;
    /** Whether the reporter sends its own alerts. If so, a failed call raises none: it is only one try of a report. */
    alerts?: boolean;
  };
}
