/** A request holds no reports that can be taken. Its message quotes nothing of the request. */
export class ReceiverError extends Error {
  override name = 'ReceiverError';
  /** What to answer. A reporter gives a report up only after a 400 or a 413, and tries again after any other. */
  readonly status: number;

  constructor(status: number, message: string) {
    super(message);
    this.status = status;
  }
}
