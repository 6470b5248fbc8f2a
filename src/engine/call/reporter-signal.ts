/** The signal that a reporter gives to `send` or to its client. It tells the calls that get it about that reporter. */
export interface ReporterSignal extends AbortSignal {
  reporter?: {
    /** Aborts when the reporter is closed. */
    closed: AbortSignal;
    /** The time until the reporter's timeout, which is then the latest deadline of a call. */
    timeLeft?(): number;
    /** Whether the reporter alerts by itself. A call is then only one try of a report, and raises no alert. */
    alerts?: boolean;
  };
}
